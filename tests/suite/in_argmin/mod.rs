//! The method under argmin's `Executor`, and the adapters in both directions.

mod adapters;
#[cfg(feature = "serde")]
mod checkpoints;
mod executor;
mod observers;
mod state;

use std::sync::{Arc, Mutex};

use trustopt::argmin::core::observers::Observe;
use trustopt::argmin::core::{Error, Executor, KV, OptimizationResult, State};
use trustopt::method::{Report, ScaledTrustRegion, TrustState};
use trustopt::model::{Objective, Vector};

type Finished<O, P> = OptimizationResult<O, ScaledTrustRegion, TrustState<P>>;

fn executor<O: Objective<P>, P: Vector>(problem: O, start: P) -> Executor<O, ScaledTrustRegion, TrustState<P>> {
    Executor::new(problem, ScaledTrustRegion::new()).configure(|state| state.param(start))
}

fn report_of<O, P: Vector>(result: &Finished<O, P>) -> Report<P> {
    result.solver().report(result.state()).unwrap()
}

/// Keeps the state's cost and the values of each iteration.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<(f64, KV)>>>);

impl<I: State<Float = f64>> Observe<I> for Recorder {
    fn observe_iter(&mut self, state: &I, values: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().push((state.get_cost(), values.clone()));
        Ok(())
    }
}

impl Recorder {
    fn costs(&self) -> Vec<f64> {
        self.0.lock().unwrap().iter().map(|row| row.0).collect()
    }

    fn column(&self, key: &str) -> Vec<f64> {
        self.0.lock().unwrap().iter().map(|row| row.1.get(key).unwrap().get_float().unwrap()).collect()
    }
}
