//! `trustopt compare`

use trustopt::compare::TestProblem;
use trustopt::subproblem::{Builtin, SubproblemSolver};

use super::Folder;

const SMALL: &str = "compare --solvers gltr,spectral --problems wood,extended-powell --dim 8 --timeout 60";

#[test]
fn compares_every_solver_by_default() {
    let outcome = Folder::new().run("compare --problems beale");
    let rows: Vec<&str> = outcome.text().lines().skip(1).map_while(|line| line.split_whitespace().next()).collect();
    let ours = Builtin::all().map(|solver| solver.name().to_owned());
    let theirs = ["argmin-steihaug", "argmin-dogleg", "argmin-cauchy"].map(str::to_owned);
    assert_eq!(rows, ours.chain(theirs).collect::<Vec<_>>());
    assert_eq!(outcome.stderr, "", "a progress bar is for a terminal only");
}

#[test]
fn compares_on_every_problem_by_default() {
    let report = Folder::new().run("compare --solvers auto --json").json();
    assert_eq!(report["runs"].as_array().unwrap().len(), TestProblem::all().count());
}

#[test]
fn json_and_csv_hold_the_same_pairs() {
    for (mode, key) in [("", "runs"), ("--replay", "replays")] {
        let folder = Folder::new();
        let report = folder.run(&format!("{SMALL} {mode} --json --csv pairs.csv")).json();
        let csv = folder.read("pairs.csv");
        let (header, rows) = csv.split_once('\n').unwrap();
        assert_eq!((rows.lines().count(), &report[key][3]["problem"]), (4, &"extended-powell-8".into()));
        for (row, pair) in rows.lines().zip(report[key].as_array().unwrap()) {
            for (column, cell) in header.split(',').zip(row.split(',')) {
                let cell =
                    serde_json::from_str(if cell.is_empty() { "null" } else { cell }).unwrap_or_else(|_| cell.into());
                assert_eq!(pair.get(column), Some(&cell), "{column}");
            }
        }
    }
}

#[test]
fn prints_each_pair_and_draws_the_chosen_measure() {
    let folder = Folder::new();
    let outcome = folder.run(&format!("{SMALL} --each --plot p.svg --measure products"));
    assert_eq!(
        outcome.text().lines().filter(|line| line.starts_with("wood ") && line.contains("converged")).count(),
        2
    );
    assert!(["<svg", "gltr", "spectral", "products over"].iter().all(|word| folder.read("p.svg").contains(word)));
}

#[test]
fn refuses_bad_arguments_before_it_starts() {
    for (arguments, words) in [
        ("--solvers gltr,nope", "argmin-dogleg"),
        ("--solvers gltr,gltr", "twice"),
        ("--problems wod", "wood"),
        ("--dim 6", "steps of 4"),
        ("--problems wood --dim 8", "no other size"),
        ("--timeout -1", "positive"),
        ("--timeout nan", "positive"),
        ("--plot p.png", ".svg"),
        ("--plot p.svg --csv p.svg", "both"),
        ("--plot p.svg --replay", "--replay"),
        ("--measure seconds", "--plot"),
        ("--csv nowhere/p.csv", "folder must exist"),
    ] {
        Folder::new().run(&format!("compare {arguments}")).assert_bad_input(&[words]);
    }
}
