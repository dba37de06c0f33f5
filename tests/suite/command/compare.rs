//! `trustopt compare`

use serde_json::Value;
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
    assert_eq!(report["runs"].as_array().unwrap().len(), TestProblem::catalogue().count());
}

#[test]
fn json_and_csv_hold_the_same_pairs() {
    let families = "compare --solvers gltr,spectral --families ball-easy --dim 8 --instances 2";
    for (arguments, key, last) in [
        (SMALL, "runs", "extended-powell-8"),
        (&format!("{SMALL} --replay"), "replays", "extended-powell-8"),
        (families, "trials", "ball-easy-n8-s1"),
    ] {
        let folder = Folder::new();
        let report = folder.run(&format!("{arguments} --json --csv pairs.csv")).json();
        let csv = folder.read("pairs.csv");
        let (header, rows) = csv.split_once('\n').unwrap();
        assert_eq!((rows.lines().count(), &report[key][3]["problem"]), (4, &last.into()));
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
        ("--max-products 0", "positive"),
        ("--max-iters 0", "positive"),
        ("--solvers gltr:epsilon=0.1", "`gltr` takes no parameters"),
        ("--solvers argmin-cauchy:epsilon=0.1", "no parameters"),
        ("--solvers linear-time:eps=0.1", "takes epsilon and delta"),
        ("--solvers linear-time:delta=0.1:delta=0.2", "each key once"),
        ("--solvers linear-time:0.1", "key=value"),
        ("--solvers cgb:definite-multiplier=nan", "finite"),
        ("--solvers minimax:shortcut=1", "true or false"),
        ("--solvers rendl-wolkowicz:gap-tolerance=0", "positive"),
        ("--families cube", "ball-easy"),
        ("--families ball,ball-hard", "twice"),
        ("--families --problems wood", "--problems"),
        ("--families --replay", "--replay"),
        ("--families --density 2", "at most 1"),
        ("--families --condition -1", "`condition`"),
        ("--families --instances 0", "--instances"),
        ("--families --dim 8 --tolerance 1", "between 0 and 1"),
        ("--families --plot p.svg --measure evaluations", "choose products"),
        ("--density 0.1", "--families"),
        ("--matrix-free", "--subproblems"),
        ("--subproblems none.json", "none.json"),
        ("--subproblems .", "no .json file"),
        ("--write-subproblems nowhere/out", "new folder"),
        ("--csv nowhere/p.csv", "folder must exist"),
    ] {
        Folder::new().run(&format!("compare {arguments}")).assert_bad_input(&[words]);
    }
}

#[test]
fn a_solver_is_compared_with_itself() {
    let products = |solvers: &str, family: &str| {
        let arguments = format!("compare --families {family} --dim 40 --condition 30 --instances 1 --json");
        let report = Folder::new().run(&format!("{arguments} --solvers {solvers}")).json();
        assert_eq!(report["trials"][1]["solver"], solvers.split(',').nth(1).unwrap());
        [0, 1].map(|k| report["trials"][k]["products"].as_u64().unwrap())
    };
    // The first of each pair asks for less, or is told more.
    for (solvers, family) in [
        ("linear-time:epsilon=1e-2,linear-time:epsilon=1e-5", "ball-easy"),
        ("linear-time:delta=0.5:epsilon=1e-2,linear-time:epsilon=1e-2:delta=1e-12", "indefinite-easy"),
        ("rendl-wolkowicz:gap-tolerance=1e-2,rendl-wolkowicz", "ball-easy"),
        ("cgb:definite-multiplier=1,cgb", "taati-salahi-2-easy"),
        ("minimax:definite-multiplier=1,minimax", "taati-salahi-2-hard-2"),
        ("minimax:shortcut=true,minimax:shortcut=false", "taati-salahi-1-hard-2"),
        ("minimax-armijo,minimax-armijo:shortcut=false", "taati-salahi-1-hard-2"),
    ] {
        let [less, more] = products(solvers, family);
        assert!(less < more, "{solvers}: {less} and {more}");
    }
}

#[test]
fn solve_takes_the_same_parameters() {
    let folder = Folder::new().with("p.json", r#"{"hessian": [[3, 1], [1, -2]], "gradient": [-2, 1], "radius": 1}"#);
    let gap = |epsilon: f64| {
        let report = folder.run(&format!("solve p.json --json --solver linear-time:epsilon={epsilon}")).json();
        report["lower_bound"].as_f64().unwrap() / report["value"].as_f64().unwrap() - 1.0
    };
    assert!(gap(1e-9) <= 1e-9 && (1e-6..=0.1).contains(&gap(0.1)));
    folder.run("solve p.json --solver linear-time:epsilon=2").assert_bad_input(&["`epsilon` is 2"]);
}

#[test]
fn written_subproblems_read_back_exactly() {
    let counts = |report: Value| {
        let columns = |trial: &Value| ["solved", "value", "products", "factorizations"].map(|key| trial[key].clone());
        report["trials"].as_array().unwrap().iter().map(columns).collect::<Vec<_>>()
    };
    for density in [0.2, 1.0] {
        let folder = Folder::new();
        let families = format!("--families ball-hard,ellipsoid-easy,indefinite-near-hard --dim 30 --density {density}");
        assert_eq!(
            folder.run(&format!("compare {families} --write-subproblems out")).text(),
            "wrote 9 subproblems to out\n"
        );
        let run =
            |source: &str| counts(folder.run(&format!("compare {source} --solvers cgb,factorized --json")).json());
        assert_eq!(run("--subproblems out"), run(&families));
        folder.run(&format!("compare {families} --write-subproblems out")).assert_bad_input(&["not empty"]);
    }
}

#[test]
fn the_subproblems_of_a_run_become_files() {
    let folder = Folder::new();
    assert!(
        folder.run("compare --problems saddle,indefinite-wood --write-subproblems out").text().starts_with("wrote")
    );
    assert_eq!(folder.run("solve out/saddle-001.json --json").json()["case"], "hard");
    assert!(folder.read("out/indefinite-wood-001.json").contains("constraint_hessian"));
    let outcome = folder.run("compare --subproblems out --solvers auto --split --plot p.svg");
    assert!(["== ball-hard", "== general-boundary", "== all"].iter().all(|title| outcome.text().contains(title)));
    assert!(!outcome.text().contains("Not solved") && folder.read("p.svg").contains("products over"));
    folder.run("compare --subproblems out --csv out/saddle-001.json").assert_bad_input(&["one of the problem's files"]);
}

#[test]
fn two_runs_give_the_same_counts() {
    let run = || {
        let mut report =
            Folder::new().run("compare --problems ellipsoid,hs40 --dim 8 --max-products 2000 --json").json();
        report["runs"].as_array_mut().unwrap().iter_mut().for_each(|run| run["seconds"] = Value::Null);
        report
    };
    let first = run();
    assert!(first["runs"].as_array().unwrap().iter().any(|run| run["verdict"] == "out of budget"));
    assert_eq!(first, run());
}
