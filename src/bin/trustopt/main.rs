//! The `trustopt` command.

mod compare;
mod failure;
mod input;
mod output;
mod solve;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Trust-region optimization: solve a quadratic problem with one quadratic constraint, or compare solvers
#[derive(Debug, Parser)]
#[command(name = "trustopt", version, after_help = failure::EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Solve(solve::Solve),
    Compare(Box<compare::Compare>),
}

fn main() -> ExitCode {
    env_logger::init();
    let outcome = match Arguments::parse().command {
        Command::Solve(solve) => solve.run(),
        Command::Compare(compare) => compare.run(),
    };
    outcome.map_or_else(
        |failure| {
            // There is nowhere left to report a closed standard error.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            failure.exit_code()
        },
        |()| ExitCode::SUCCESS,
    )
}
