use super::*;
use Remedy::{CoarsenRank, Descend, Refine, Rescale, Return, Reweigh, Shorten, WidenNoise, Zero};

const OWN: Tolerances = Tolerances { gradient: None };
const GOOD_STEP: Proposal = Proposal {
    gain: 1.0,
    noise: 1e-15,
    rounding: 0.0,
    interior: true,
    small: false,
    void: false,
    vanishing: false,
    landing: false,
    coarse: false,
    remedial: false,
};
const LAST_STEP: Proposal = Proposal { gain: 1e-20, small: true, ..GOOD_STEP };

fn exact(proposal: Proposal) -> Measures {
    let remedies =
        [Reweigh, Zero, Shorten, CoarsenRank, Refine, Descend, WidenNoise, Rescale, Return].into_iter().collect();
    Measures {
        exact_first_derivatives: true,
        gradient_norm: 1.0,
        remedies,
        proposal: Some(proposal),
        ..Measures::default()
    }
}

fn surveyed(terrain: Terrain) -> Measures {
    Measures { noise_measured: true, terrain: Some(terrain), ..exact(LAST_STEP) }
}

fn spent(measures: Measures) -> Measures {
    Measures { remedies: Available::default(), ..measures }
}

#[test]
fn a_step_that_promises_a_gain_is_tried() {
    assert_eq!(assess(&Measures { proposal: None, ..exact(GOOD_STEP) }, &OWN), Measure(Measurement::Step));
    assert_eq!(assess(&exact(GOOD_STEP), &OWN), GoOn);
    // A step that is short only beside a large point still has its gain.
    assert_eq!(assess(&exact(Proposal { small: true, ..GOOD_STEP }), &OWN), GoOn);
    assert_eq!(assess(&exact(Proposal { vanishing: true, ..GOOD_STEP }), &OWN), Try(Zero));
}

#[test]
fn the_shortcut_needs_a_definite_hessian_and_a_gradient_that_has_fallen() {
    let fallen = Measures { gradient_fallen: true, ..exact(LAST_STEP) };
    assert_eq!(assess(&fallen, &OWN), Measure(Measurement::NewtonStep));
    let proved = Measures { newton_small: Some(true), ..fallen };
    assert_eq!(assess(&proved, &OWN), Stop(Verdict::Converged));
    let doubts = [
        Measures { newton_small: Some(false), ..proved },
        Measures { gradient_fallen: false, ..proved },
        Measures { quasi_newton: true, ..proved },
        Measures { exact_first_derivatives: false, ..proved },
    ];
    assert!(doubts.iter().all(|measures| assess(measures, &OWN) == Measure(Measurement::Noise)));
}

#[test]
fn estimates_are_judged_after_the_noise_and_the_refinement() {
    let rough = Measures { exact_first_derivatives: false, estimated: true, unrefined: true, ..exact(LAST_STEP) };
    assert_eq!(assess(&rough, &OWN), Measure(Measurement::Noise));
    assert_eq!(assess(&Measures { noise_measured: true, ..rough }, &OWN), Try(Refine));
    assert_eq!(
        assess(&Measures { noise_measured: true, unrefined: false, ..rough }, &OWN),
        Measure(Measurement::Terrain)
    );
    let failing = Measures { rejections: FAILING_ESTIMATES, proposal: Some(GOOD_STEP), ..rough };
    assert_eq!(assess(&failing, &OWN), Measure(Measurement::Noise));
}

#[test]
fn the_terrain_decides_the_verdict() {
    let outcomes = [
        (Terrain::Minimum { sharp: true }, Stop(Verdict::Converged), Verdict::Converged),
        (Terrain::Minimum { sharp: false }, Stop(Verdict::PrecisionLimit), Verdict::PrecisionLimit),
        (Terrain::Plateau, Stop(Verdict::LevelledOff), Verdict::LevelledOff),
        (Terrain::Lower, Try(Descend), Verdict::Stalled),
        (Terrain::Rough, Try(WidenNoise), Verdict::Stalled),
    ];
    for (terrain, first, last) in outcomes {
        assert_eq!([assess(&surveyed(terrain), &OWN), assess(&spent(surveyed(terrain)), &OWN)], [first, Stop(last)]);
    }
    let stagnant = Measures { stagnant: true, proposal: Some(GOOD_STEP), ..surveyed(Terrain::Lower) };
    assert_eq!([assess(&stagnant, &OWN), assess(&spent(stagnant), &OWN)], [Try(Rescale), Stop(Verdict::LevelledOff)]);
    assert_eq!(assess(&Measures { above_best: true, ..surveyed(Terrain::Minimum { sharp: true }) }, &OWN), Try(Return));
}

#[test]
fn a_gradient_tolerance_is_met_only_beyond_the_gradients_error_and_off_saddles() {
    let (set, met) = (Tolerances { gradient: Some(2.0) }, surveyed(Terrain::Minimum { sharp: true }));
    assert_eq!(assess(&met, &set), Measure(Measurement::Curvature));
    assert_eq!(assess(&Measures { saddle: Some(true), ..met }, &set), Try(Descend));
    assert_eq!(assess(&Measures { saddle: Some(false), ..met }, &set), Stop(Verdict::Converged));
    assert_eq!(
        assess(&Measures { saddle: Some(false), gradient_error: 3.0, ..met }, &set),
        Stop(Verdict::PrecisionLimit)
    );
    let unmet = Measures { gradient_norm: 3.0, ..met };
    assert_eq!(assess(&unmet, &set), GoOn);
    assert_eq!(assess(&Measures { beside_floor: true, ..unmet }, &set), Try(Shorten));
    assert_eq!(assess(&Measures { idle: MAX_IDLE + 1, ..unmet }, &set), Stop(Verdict::PrecisionLimit));
}

#[test]
fn infeasible_needs_a_minimum_of_the_violation_and_no_feasible_point_before() {
    let least =
        |terrain| Measures { feasibility: Feasibility::Infeasible, violation_flat: true, ..spent(surveyed(terrain)) };
    let minimum = least(Terrain::Minimum { sharp: true });
    assert_eq!(assess(&Measures { terrain: None, ..minimum }, &OWN), Measure(Measurement::ViolationTerrain));
    assert_eq!(assess(&minimum, &OWN), Stop(Verdict::Infeasible));
    for measures in [least(Terrain::Plateau), least(Terrain::Lower), Measures { above_best: true, ..minimum }] {
        assert_eq!(assess(&measures, &OWN), Stop(Verdict::Stalled));
    }
}

/// Whatever else holds, a claim needs a feasible point and a measurement that bears it out.
#[test]
fn no_combination_of_measures_claims_without_evidence() {
    let (mut rng, mut claims) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..200_000 {
        let [a, b, c, d, e, f, g, h, i, j, k, l] = [(); 12].map(|()| rng.u8(..3) == 0);
        let terrains = [Terrain::Lower, Terrain::Plateau, Terrain::Rough, Terrain::Minimum { sharp: a }];
        let measures = Measures {
            feasibility: [Feasibility::Feasible, Feasibility::WithinNoise, Feasibility::Infeasible][rng.usize(..3)],
            exact_first_derivatives: !b,
            noise_measured: !c,
            stagnant: d,
            vanished: e,
            gradient_fallen: f,
            violation_flat: g,
            pinned: h,
            quasi_newton: i,
            rejections: rng.u32(..8),
            idle: rng.u32(..35),
            newton_small: (!j).then(|| rng.bool()),
            terrain: (!k).then(|| terrains[rng.usize(..4)]),
            ..spent(exact(Proposal { void: l, ..[GOOD_STEP, LAST_STEP][rng.usize(..2)] }))
        };
        if let Stop(Verdict::Converged | Verdict::PrecisionLimit) = assess(&measures, &OWN) {
            let seen = measures.noise_measured && matches!(measures.terrain, Some(Terrain::Minimum { .. }));
            let proved =
                measures.newton_small == Some(true) && measures.exact_first_derivatives && !measures.quasi_newton;
            assert!(
                (seen || proved) && measures.feasibility != Feasibility::Infeasible && !measures.pinned,
                "{measures:?}"
            );
            claims += 1;
        }
    }
    assert!(claims > 1000);
}
