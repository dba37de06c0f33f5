//! The papers' parameters as text: `linear-time:epsilon=1e-3:delta=0.01`.

use super::{Builtin, Cgb, LinearTime, Minimax, MinimaxArmijo, RendlWolkowicz};
use crate::error::{Error, check_fraction, check_positive};

/// The `key=value` pairs after a solver's name. Each is taken out as it is read.
pub(super) struct Parameters<'a> {
    pairs: Vec<(&'a str, &'a str)>,
    /// The keys that the solver has asked for.
    known: Vec<&'static str>,
}

impl<'a> Parameters<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self, Error> {
        let mut pairs: Vec<(&str, &str)> = Vec::new();
        for pair in text.split(':') {
            let refuse = |remedy| Err(Error::invalid("parameter", format!("{pair:?}"), remedy));
            match pair.split_once('=') {
                None => return refuse("write it as key=value, as in `linear-time:epsilon=1e-3`"),
                Some((key, _)) if pairs.iter().any(|earlier| earlier.0 == key) => return refuse("give each key once"),
                Some(pair) => pairs.push(pair),
            }
        }
        Ok(Self { pairs, known: Vec::new() })
    }

    /// The solver of this name, with the parameters set.
    pub(super) fn apply(mut self, name: &str) -> Result<Builtin, Error> {
        let solver = match name {
            "rendl-wolkowicz" => {
                let set = RendlWolkowicz::with_gap_tolerance;
                self.number(RendlWolkowicz::new(), "gap-tolerance", check_positive, set)?.into()
            }
            "cgb" => self.definite(Cgb::new(), Cgb::with_definite_multiplier)?.into(),
            "minimax" => {
                let solver = self.definite(Minimax::new(), Minimax::with_definite_multiplier)?;
                self.shortcut(solver, Minimax::with_shortcut)?.into()
            }
            "minimax-armijo" => {
                let solver = self.definite(MinimaxArmijo::new(), MinimaxArmijo::with_definite_multiplier)?;
                self.shortcut(solver, MinimaxArmijo::with_shortcut)?.into()
            }
            "linear-time" => {
                let solver = self.number(LinearTime::new(), "epsilon", check_fraction, LinearTime::with_epsilon)?;
                self.number(solver, "delta", check_fraction, LinearTime::with_delta)?.into()
            }
            _ => name.parse()?,
        };
        let Some((key, _)) = self.pairs.first() else { return Ok(solver) };
        let known = if self.known.is_empty() { "no parameters".to_owned() } else { self.known.join(" and ") };
        Err(Error::invalid("parameter", format!("{key:?}"), format!("`{name}` takes {known}")))
    }

    fn take(&mut self, key: &'static str) -> Option<&'a str> {
        self.known.push(key);
        self.pairs.iter().position(|pair| pair.0 == key).map(|place| self.pairs.remove(place).1)
    }

    fn number<S>(
        &mut self,
        solver: S,
        key: &'static str,
        check: fn(&'static str, f64) -> Result<(), Error>,
        set: fn(S, f64) -> S,
    ) -> Result<S, Error> {
        let Some(text) = self.take(key) else { return Ok(solver) };
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        let number = number.ok_or_else(|| Error::invalid(key, format!("{text:?}"), "give a finite number"))?;
        check(key, number).map(|()| set(solver, number))
    }

    fn definite<S>(&mut self, solver: S, set: fn(S, f64) -> S) -> Result<S, Error> {
        self.number(solver, "definite-multiplier", |_, _| Ok(()), set)
    }

    fn shortcut<S>(&mut self, solver: S, set: fn(S, bool) -> S) -> Result<S, Error> {
        let Some(text) = self.take("shortcut") else { return Ok(solver) };
        let on = text.parse().map_err(|_| Error::invalid("shortcut", format!("{text:?}"), "give true or false"))?;
        Ok(set(solver, on))
    }
}
