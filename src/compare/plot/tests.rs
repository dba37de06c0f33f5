use super::super::Ending;
use super::*;

#[test]
fn a_profile_counts_solved_problems_within_each_ratio() {
    // The first solver wins, ties, needs 4 times as many, and fails quickly.
    let pairs = [(5, true), (10, true), (7, true), (7, true), (12, true), (3, true), (1, false), (50, true)];
    let run = |(iterations, solved)| Run { iterations, solved, ..Run::new(Ending::TimedOut) };
    let profiles = profiles(&Pairs::new(pairs.map(run).to_vec(), 2), |run| Measure::Iterations.of_run(run));
    assert_eq!(profiles[0].logarithms, [0.0, 0.0, 2.0]);
    assert_eq!(profiles[1].logarithms, [0.0, 0.0, 0.0, 1.0]);
    assert_eq!(profiles[0].path(3, [300, 100]), "M0 50H200V25H300");
    assert_eq!(profiles[1].path(3, [300, 100]), "M0 25H100V0H300");
}
