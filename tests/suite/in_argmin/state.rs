//! What argmin's state holds, and what becomes of changes to it.

use trustopt::argmin::core::observers::{Observe, ObserverMode};
use trustopt::argmin::core::{CostFunction, Error, Executor, KV, State, TerminationStatus};
use trustopt::method::TrustState;
use trustopt::model::{CostOnly, Vector};

use super::{executor, report_of};
use crate::support::functions::{rosenbrock, rosenbrock_gradient};
use crate::support::posed::posed;

struct Consistent(Vec<f64>);

impl Observe<TrustState<Vec<f64>>> for Consistent {
    fn observe_iter(&mut self, state: &TrustState<Vec<f64>>, _: &KV) -> Result<(), Error> {
        assert_eq!(state.get_prev_param(), Some(&self.0));
        assert_eq!(state.get_prev_cost(), rosenbrock(&self.0));
        assert_eq!(state.get_prev_best_param().map_or(f64::INFINITY, |x| rosenbrock(x)), state.get_prev_best_cost());
        self.0.clone_from(state.get_param().unwrap());
        Ok(())
    }
}

struct Rosenbrock<P>(std::marker::PhantomData<P>);

impl<P: Vector> CostFunction for Rosenbrock<P> {
    type Param = P;
    type Output = f64;

    fn cost(&self, x: &P) -> Result<f64, Error> {
        Ok(rosenbrock(&x.entries().collect::<Vec<_>>()))
    }
}

#[test]
fn the_previous_points_belong_to_the_previous_costs() {
    let start = vec![-1.2, 1.0];
    let run = executor(CostOnly(Rosenbrock(Default::default())), start.clone()).configure(|state| state.max_iters(12));
    let result = run.add_observer(Consistent(start), ObserverMode::Always).run().unwrap();
    assert!(result.state().get_prev_best_cost() < 24.0);
    let exact = rosenbrock_gradient(result.state().get_param().unwrap());
    let gradient = result.solver().gradient();
    assert!(gradient.len() == 2 && (0..2).all(|i| (gradient[i] / exact[i] - 1.0).abs() < 1e-4), "{gradient:?}");
}

#[test]
fn a_continued_run_refuses_another_point() {
    for paused_at in [3, 3000] {
        let paused = executor(posed("wood"), posed("wood").start()).configure(|state| state.max_iters(paused_at));
        let paused = paused.run().unwrap();
        let continued = |param: Vec<f64>| {
            let termination_status = TerminationStatus::NotTerminated;
            let state = TrustState { termination_status, max_iters: 4000, ..paused.state.clone().param(param) };
            Executor::new(posed("wood"), paused.solver.clone()).configure(|_| state).run()
        };
        assert!(report_of(&continued(paused.state.get_param().unwrap().clone()).unwrap()).converged());
        let error = continued(vec![0.5; 4]).err().unwrap().downcast().unwrap();
        assert!(matches!(error, trustopt::Error::Invalid { argument: "param", .. }), "{error}");
        assert!(paused.solver.report(&paused.state.clone().param(vec![0.5; 4])).is_err());
    }
}

#[derive(Clone)]
struct Single([f32; 2]);

impl Vector for Single {
    type View = Self;

    fn view(&self) -> &Self {
        self
    }

    fn entries(&self) -> impl Iterator<Item = f64> {
        self.0.into_iter().map(f64::from)
    }

    fn set_entries(&mut self, values: &[f64]) {
        self.0 = [0, 1].map(|i| values[i] as f32);
    }
}

#[test]
fn a_vector_that_rounds_its_entries_has_not_been_changed() {
    let result = executor(CostOnly(Rosenbrock(Default::default())), Single([-1.2, 1.0])).run().unwrap();
    assert!(report_of(&result).iterations() > 1);
}
