//! The choice of subproblems to compare on, from files and families.

use std::path::{Path, PathBuf};

use trustopt::compare::{Comparison, Family, Instance};
use trustopt::subproblem::Request;

use super::listed;
use crate::failure::Failure;
use crate::input::Problem;

const USUAL_FAMILIES: &str = "ball,ellipsoid,indefinite";
const USUAL_INSTANCES: u64 = 3;

/// All members are made before the first is solved, so a slip of the finger must not fill the memory.
const MOST_INSTANCES: u64 = 10_000;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "On subproblems by themselves")]
#[command(group = clap::ArgGroup::new("direct").args(["subproblems", "families"]).multiple(true))]
pub(super) struct Subproblems {
    /// Problem files, as for `trustopt solve`. A folder stands for its .json files
    #[arg(long, value_name = "PATH", num_args = 1..)]
    subproblems: Vec<PathBuf>,
    /// Families of random subproblems, or the first words of their names [alone: ball,ellipsoid,indefinite]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', num_args = 0..=1, default_missing_value = USUAL_FAMILIES)]
    families: Vec<String>,
    /// The members of each family [default: 3]
    #[arg(long, value_name = "COUNT", requires = "families", value_parser = clap::value_parser!(u64).range(1..=MOST_INSTANCES))]
    instances: Option<u64>,
    /// The share of nonzero entries in a family's matrices; 1 makes them dense [default: ten in a row]
    #[arg(long, value_name = "SHARE", requires = "families", allow_negative_numbers = true)]
    density: Option<f64>,
    /// The condition of a family's definite A + lambda B [default: 1000]
    #[arg(long, value_name = "NUMBER", requires = "families", allow_negative_numbers = true)]
    condition: Option<f64>,
    /// The seed of each family's first member, and of the solvers' random starts [default: 0]
    #[arg(long, value_name = "INTEGER", requires = "direct")]
    seed: Option<u64>,
    /// The relative residual at which the solvers stop [default: 1e-8]
    #[arg(long, value_name = "NUMBER", requires = "direct", allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// Do not ask the solvers to prove their answers
    #[arg(long, requires = "direct")]
    no_certificate: bool,
    /// The relative error in the value up to which a subproblem counts as solved [default: 1e-6]
    #[arg(long, value_name = "NUMBER", requires = "direct", allow_negative_numbers = true)]
    accuracy: Option<f64>,
    /// Show the solvers only products with the hessian, and not its entries
    #[arg(long, requires = "direct")]
    matrix_free: bool,
}

pub(super) fn guide() -> String {
    format!("Families:\n  {}", listed(&Family::all().map(|family| family.name().to_owned()).collect::<Vec<_>>(), 3, 2))
}

impl Subproblems {
    pub(super) fn are_chosen(&self) -> bool {
        !(self.subproblems.is_empty() && self.families.is_empty())
    }

    /// The subproblems in the files, and every file that was read for them.
    pub(super) fn read(&self) -> Result<(Vec<Instance>, Vec<PathBuf>), Failure> {
        let (mut instances, mut inputs) = (Vec::new(), Vec::new());
        for given in &self.subproblems {
            for path in problem_files(given)? {
                let problem = Problem::read(&path)?;
                instances.push(Instance::new(path.display().to_string(), &problem.subproblem())?);
                inputs.extend_from_slice(problem.files());
            }
        }
        Ok((instances, inputs))
    }

    /// The members of the families.
    pub(super) fn generate(&self, dim: Option<usize>) -> Result<Vec<Instance>, Failure> {
        if let Some(dim) = dim.filter(|_| self.families.is_empty()) {
            return Err(Failure::BadInput(format!("`dim` is {dim}, but a file has its own size: leave it out")));
        }
        let mut families: Vec<Family> = Vec::new();
        for name in self.families.iter().map(|name| name.trim()) {
            let exact = name.parse::<Family>();
            let begun = Family::all().filter(|family| exact.is_err() && family.name().starts_with(&format!("{name}-")));
            let begun: Vec<Family> = begun.collect();
            for family in if begun.is_empty() { vec![exact?] } else { begun } {
                if families.iter().any(|earlier| earlier.name() == family.name()) {
                    return Err(Failure::BadInput(format!("`families` has {:?} twice: give each once", family.name())));
                }
                families.push(family);
            }
        }
        let mut instances = Vec::new();
        for family in families {
            let family = dim.map_or(family, |dim| family.with_dim(dim));
            let family = self.density.map_or(family, |density| family.with_density(density));
            let family = self.condition.map_or(family, |condition| family.with_condition(condition));
            for number in 0..self.instances.unwrap_or(USUAL_INSTANCES) {
                instances.push(family.instance(self.seed.unwrap_or(0).wrapping_add(number))?);
            }
        }
        Ok(instances)
    }

    /// Adds the subproblems, and the terms on which they are solved.
    pub(super) fn add_to(&self, comparison: Comparison, instances: Vec<Instance>) -> Comparison {
        let request = Request::new().with_certificate(!self.no_certificate).with_seed(self.seed.unwrap_or(0));
        let request = self.tolerance.map_or(request, |tolerance| request.with_tolerance(tolerance));
        let shown = |instance: Instance| if self.matrix_free { instance.matrix_free() } else { instance };
        let comparison = comparison.with_request(&request).with_subproblems(instances.into_iter().map(shown));
        self.accuracy.into_iter().fold(comparison, Comparison::with_accuracy)
    }
}

/// The file itself, or a folder's problem files in the order of their names.
fn problem_files(path: &Path) -> Result<Vec<PathBuf>, Failure> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let refuse = |reason: String| Failure::BadInput(format!("{}: {reason}", path.display()));
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(|error| refuse(error.to_string()))?;
    files.retain(|file| file.is_file() && file.extension().is_some_and(|end| end.eq_ignore_ascii_case("json")));
    files.sort();
    if files.is_empty() { Err(refuse("the folder has no .json file; name problem files".into())) } else { Ok(files) }
}
