//! The problem file.

use super::{Folder, Outcome, assert_point, fixture};

fn solve(problem: &str) -> Outcome {
    Folder::new().with("p.json", problem).run("solve p.json --json")
}

/// These files must open, unchanged, in every later release. Their optimum is planted.
#[test]
fn files_of_version_1_still_open() {
    for name in ["ellipsoid-v1.json", "interval-v1.json"] {
        let report = Outcome::from(Folder::new().command("solve --json").arg(fixture(name)).output().unwrap()).json();
        assert_point(&report, &[1.0, 2.0, 2.0]);
        assert!((report["multiplier"].as_f64().unwrap() - 2.0).abs() < 1e-7);
    }
}

#[test]
fn reads_json_as_other_programs_write_it() {
    let column = r#"{"hessian": [[1, 0], [0, 1]], "gradient": [[-3], [-4]], "radius": 1, "metric": null}"#;
    assert_point(&solve(&format!("\u{feff}{column}")).json(), &[0.6, 0.8]);
    assert_point(&solve(r#"{"hessian": 2, "gradient": -1, "radius": 1}"#).json(), &[0.5]);
    assert_point(&solve(r#"{"hessian": 2, "gradient": -1, "constraint_hessian": 2, "lower": 4}"#).json(), &[2.0]);
}

#[test]
fn an_unknown_key_suggests_the_right_one() {
    for (wrong, right) in [
        ("hesian", "hessian"),
        ("Radius", "radius"),
        ("grad", "gradient"),
        ("constraintHessian", "constraint_hessian"),
        ("upper_bound", "upper"),
        ("B", "constraint_hessian"),
    ] {
        let suggestion = format!("`{wrong}`: did you mean `{right}`?");
        solve(&format!("{{\n\"{wrong}\": 1}}")).assert_bad_input(&["p.json, line 2", &suggestion]);
    }
    solve(r#"{"zzz": 1}"#).assert_bad_input(&["the keys are hessian, gradient"]);
}

#[test]
fn names_the_line_of_what_is_wrong() {
    for (keys, words) in [
        (r#""radius": -1"#, "`radius` is -1.0"),
        (r#""radius": "1""#, "string"),
        (r#""radius": Infinity"#, "no Infinity"),
        (r#""radius": 1,"#, "not valid JSON"),
        (r#""radius": 1, "radius": 2"#, "given twice"),
        (r#""radius": 1, "upper": 2"#, "`upper` does not go with `radius`"),
        (r#""sphere": true"#, "`sphere` needs `radius`"),
        (r#""upper": 1"#, "needs `constraint_hessian`"),
        (r#""constraint_hessian": [[1, 0], [0, 1]]"#, "`lower`, `upper` or both"),
        (r#""constraint_hessian": [[1, 0], [0, 1]], "lower": 2, "upper": 1"#, "at most `upper`"),
        (r#""radius": 1, "metric": [[1]]"#, "`metric` has size 1, but `hessian` has size 2"),
        (r#""radius": 1, "metric": [1, 1]"#, "square"),
        (r#""radius": 1, "metric": [[], []]"#, "square"),
        (r#""radius": 1, "metric": []"#, "empty"),
        (r#""radius": 1, "metric": [[1, 0], [1]]"#, "row 2 has length 1"),
        (r#""radius": 1, "metric": [[1, 0], [1, 1]]"#, "`metric` is not symmetric"),
        (r#""radius": 1, "metric": "none.mtx""#, "names the file none.mtx"),
        (r#""radius": 1, "metric": "data\m.mtx""#, "with `/`"),
        (r#""new_key": 1, "version": 2"#, "update trustopt"),
    ] {
        let problem = format!("{{\"hessian\": [[1, 0], [0, 1]], \"gradient\": [1, 1],\n{keys}}}");
        solve(&problem).assert_bad_input(&["p.json, line 2: ", words]);
    }
    solve(r#"{"hessian": 1, "radius": 1}"#).assert_bad_input(&["p.json", "`gradient` is missing"]);
    solve(r#"{"hessian": 1, "gradient": 1}"#).assert_bad_input(&["no constraint"]);
    solve(r#"{"hessian": 1, "gradient": 1, "radius": 1, "metric": -1}"#).assert_bad_input(&["metric", "definite"]);
    solve("%%MatrixMarket matrix array real general").assert_bad_input(&["names this matrix file"]);
    solve("").assert_bad_input(&["p.json, line 1"]);
}
