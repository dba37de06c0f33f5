//! A problem file, with the files that it names, as a subproblem that owns its data.

use std::path::{Path, PathBuf};

use trustopt::linalg::{Operator, SymmetricMatrix};
use trustopt::subproblem::Subproblem;

use super::keys::{Data, Keys, line_of};
use super::market::Market;
use super::{Flaw, InputError, text};

#[derive(Debug)]
pub(crate) struct Problem {
    hessian: SymmetricMatrix,
    gradient: Vec<f64>,
    constraint: Constraint,
    files: Vec<PathBuf>,
}

#[derive(Debug)]
enum Constraint {
    Region { radius: f64, metric: Option<SymmetricMatrix>, sphere: bool },
    General { hessian: SymmetricMatrix, gradient: Vec<f64>, lower: f64, upper: f64 },
}

/// Gives the text of a file that a problem names.
type Open<'a> = &'a dyn Fn(&Path) -> Result<String, Flaw>;

impl Problem {
    pub(crate) fn read(path: &Path) -> Result<Self, InputError> {
        Self::parse(path, &text::read(path).map_err(|flaw| flaw.in_file(path))?, &text::read)
    }

    /// The problem in the text of the file at `path`.
    pub(crate) fn parse(path: &Path, json: &str, open: Open<'_>) -> Result<Self, InputError> {
        let keys = Keys::parse(json).map_err(|flaw| flaw.in_file(path))?;
        let mut loader = Loader { path, json, open, dim: None, files: vec![path.to_owned()] };
        if let Some((key, message)) = conflict(&keys) {
            return Err(loader.objection(key, message));
        }
        let (Some(hessian), Some(gradient)) = (&keys.hessian, &keys.gradient) else {
            let key = if keys.hessian.is_none() { "hessian" } else { "gradient" };
            return Err(loader.objection(key, "is missing: the objective needs `hessian` and `gradient`".into()));
        };
        let (hessian, gradient) = (loader.matrix("hessian", hessian)?, loader.vector("gradient", gradient)?);
        let constraint = match (keys.radius, &keys.constraint_hessian) {
            (Some(radius), _) => Constraint::Region {
                radius,
                metric: keys.metric.map(|metric| loader.matrix("metric", &metric)).transpose()?,
                sphere: keys.sphere == Some(true),
            },
            (None, Some(matrix)) => Constraint::General {
                hessian: loader.matrix("constraint_hessian", matrix)?,
                gradient: match &keys.constraint_gradient {
                    Some(vector) => loader.vector("constraint_gradient", vector)?,
                    None => vec![0.0; hessian.dim()],
                },
                lower: keys.lower.unwrap_or(f64::NEG_INFINITY),
                upper: keys.upper.unwrap_or(f64::INFINITY),
            },
            (None, None) => {
                let remedy = "give it, or `constraint_hessian` with `lower` or `upper`";
                return Err(loader.objection("radius", format!("is missing, so there is no constraint: {remedy}")));
            }
        };
        Ok(Self { hessian, gradient, constraint, files: loader.files })
    }

    /// The files that were read.
    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.files
    }

    pub(crate) fn subproblem(&self) -> Subproblem<'_> {
        let (a, gradient) = (&self.hessian, &self.gradient);
        match &self.constraint {
            Constraint::Region { radius, metric, sphere } => match (metric, sphere) {
                (None, false) => Subproblem::ball(a, gradient, *radius),
                (None, true) => Subproblem::sphere(a, gradient, *radius),
                (Some(metric), false) => Subproblem::ellipsoid(a, gradient, metric, *radius),
                (Some(metric), true) => Subproblem::ellipsoid_surface(a, gradient, metric, *radius),
            },
            Constraint::General { hessian, gradient: b, lower, upper } => {
                Subproblem::general(a, gradient, hessian, b, *lower..=*upper)
            }
        }
    }
}

/// A key that does not fit with the others, and why.
fn conflict(keys: &Keys) -> Option<(&'static str, String)> {
    let first = |given: &[(&'static str, bool)]| given.iter().find(|(_, given)| *given).map(|(key, _)| *key);
    let region = first(&[
        ("radius", keys.radius.is_some()),
        ("metric", keys.metric.is_some()),
        ("sphere", keys.sphere == Some(true)),
    ]);
    let general = first(&[
        ("constraint_hessian", keys.constraint_hessian.is_some()),
        ("constraint_gradient", keys.constraint_gradient.is_some()),
        ("lower", keys.lower.is_some()),
        ("upper", keys.upper.is_some()),
    ]);
    Some(match (region, general, keys.radius, keys.lower, keys.upper) {
        (Some(region), Some(key), ..) => (key, format!("does not go with `{region}`: a problem has one constraint")),
        (Some(key), _, None, ..) => (key, "needs `radius`".into()),
        (_, _, Some(radius), ..) if radius <= 0.0 => ("radius", format!("is {radius:?}: give a positive number")),
        (_, Some(key), ..) if keys.constraint_hessian.is_none() => {
            (key, "needs `constraint_hessian`, which is all zeros for a linear constraint".into())
        }
        (_, Some(key), _, None, None) => (key, "needs `lower`, `upper` or both".into()),
        (.., Some(lower), Some(upper)) if lower > upper => {
            ("lower", format!("is {lower:?}, but must be at most `upper`, which is {upper:?}"))
        }
        _ => return None,
    })
}

/// Turns the values of keys into matrices and vectors, all of the size of the first.
struct Loader<'a> {
    path: &'a Path,
    json: &'a str,
    open: Open<'a>,
    dim: Option<usize>,
    files: Vec<PathBuf>,
}

impl Loader<'_> {
    fn objection(&self, key: &str, message: String) -> InputError {
        Flaw { line: line_of(self.json, key), message: format!("`{key}` {message}") }.in_file(self.path)
    }

    fn matrix(&mut self, key: &str, data: &Data) -> Result<SymmetricMatrix, InputError> {
        match data {
            Data::File(name) => self.file(key, name, Self::square, |market| market.matrix()),
            Data::Rows(rows) => {
                self.square((rows.len(), rows[0].len())).map_err(|message| self.objection(key, message))?;
                SymmetricMatrix::from_rows(rows)
                    .map_err(|error| self.objection(key, error.to_string().replace("`matrix` ", "")))
            }
        }
    }

    fn vector(&mut self, key: &str, data: &Data) -> Result<Vec<f64>, InputError> {
        match data {
            Data::File(name) => self.file(key, name, Self::row_or_column, |market| market.vector()),
            Data::Rows(rows) => {
                self.row_or_column((rows.len(), rows[0].len())).map_err(|message| self.objection(key, message))?;
                Ok(rows.concat())
            }
        }
    }

    fn file<T>(
        &mut self,
        key: &str,
        name: &str,
        check_shape: impl FnOnce(&mut Self, (usize, usize)) -> Result<(), String>,
        build: fn(&Market<'_>) -> Result<T, Flaw>,
    ) -> Result<T, InputError> {
        let path = self.path.parent().unwrap_or(Path::new("")).join(name);
        let text = (self.open)(&path)
            .map_err(|flaw| self.objection(key, format!("names the file {}: {}", path.display(), flaw.message)))?;
        let built = Market::open(&text).and_then(|market| {
            check_shape(self, market.shape()).map_err(|message| market.size_flaw(format!("`{key}` {message}")))?;
            build(&market)
        });
        self.files.push(path.clone());
        built.map_err(|flaw| flaw.in_file(&path))
    }

    fn square(&mut self, (rows, columns): (usize, usize)) -> Result<(), String> {
        if rows != columns {
            return Err(format!("is {rows} by {columns}, but must be a square matrix"));
        }
        self.agrees(rows)
    }

    fn row_or_column(&mut self, (rows, columns): (usize, usize)) -> Result<(), String> {
        if rows.min(columns) != 1 {
            return Err(format!("is {rows} by {columns}, but must be one row or one column"));
        }
        self.agrees(rows.max(columns))
    }

    fn agrees(&mut self, size: usize) -> Result<(), String> {
        match *self.dim.get_or_insert(size) {
            dim if dim == size => Ok(()),
            dim => Err(format!("has size {size}, but `hessian` has size {dim}: give them one size")),
        }
    }
}
