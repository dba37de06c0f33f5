//! The results of the three modes, as text and as JSON.

use std::fmt::Display;

use serde_json::{Value, json};
use trustopt::compare::{Replay, Replays, Results, Run, Trial, Trials};

/// Prints as its summary.
pub(super) trait Report: Display + Sized {
    fn table(&self) -> String;
    fn csv(&self) -> String;
    fn json(&self) -> Value;
    fn parts(&self) -> Vec<(String, Self)>;
}

macro_rules! report {
    ($($report:ident: $pairs:ident, $as_json:ident;)*) => {$(
        impl Report for $report {
            fn table(&self) -> String {
                self.to_table()
            }

            fn csv(&self) -> String {
                self.to_csv()
            }

            fn json(&self) -> Value {
                json!({stringify!($pairs): self.$pairs().iter().map($as_json).collect::<Value>()})
            }

            fn parts(&self) -> Vec<(String, Self)> {
                self.by_kind()
            }
        }
    )*};
}

report! {
    Results: runs, run_as_json;
    Replays: replays, replay_as_json;
    Trials: trials, trial_as_json;
}

fn run_as_json(run: &Run) -> Value {
    json!({
        "problem": run.problem,
        "solver": run.solver,
        "verdict": run.ending.to_string(),
        "solved": run.solved,
        "cost": run.cost,
        "iterations": run.iterations,
        "fallbacks": run.fallbacks,
        "evaluations": run.evaluations.costs,
        "gradients": run.evaluations.gradients,
        "hessians": run.evaluations.hessians,
        "products": run.work.products,
        "factorizations": run.work.factorizations,
        "seconds": run.seconds,
        "message": run.ending.message(),
        "kind": run.kind,
        "failures": run.failures,
    })
}

fn replay_as_json(replay: &Replay) -> Value {
    json!({
        "problem": replay.problem,
        "solver": replay.solver,
        "subproblems": replay.shares.len(),
        "shares": replay.shares,
        "mean_share": replay.mean_share(),
        "least_share": replay.least_share(),
        "failures": replay.failures,
        "products": replay.work.products,
        "factorizations": replay.work.factorizations,
        "seconds": replay.seconds,
        "message": replay.message,
        "kinds": replay.kinds,
    })
}

fn trial_as_json(trial: &Trial) -> Value {
    json!({
        "problem": trial.problem,
        "solver": trial.solver,
        "kind": trial.kind,
        "status": trial.status.map(|status| status.to_string()),
        "solved": trial.solved,
        "value": trial.value,
        "error": trial.error,
        "iterations": trial.work.iterations,
        "products": trial.work.products,
        "factorizations": trial.work.factorizations,
        "seconds": trial.seconds,
        "message": trial.message,
    })
}
