use super::*;

/// Entries and vectors are small integers, so every order of summation is exact.
#[test]
fn both_layouts_multiply_exactly_on_any_number_of_threads() {
    let mut random = fastrand::Rng::with_seed(1);
    for (n, banded) in [(1, true), (7, true), (90, false), (3000, true), (140_000, true), (140_000, false)] {
        let mut triplets = sprs::TriMat::new((n, n));
        for i in (0..3 * n).map(|k| k / 3) {
            let j = if banded { i.saturating_sub([0, 1, 2000][random.usize(..3)]) } else { random.usize(..=i) };
            let j = if banded && j == 0 { i } else { j };
            triplets.add_triplet(i, j, f64::from(random.i32(-4..5)));
        }
        let lower: sprs::CsMat<f64> = triplets.to_csr();
        let merge = |i, j, pair: [f64; 2]| Ok(if i == j { pair[0] } else { pair[0] + pair[1] });
        let (matrix, _) = Sparse::symmetric(lower.view(), merge).unwrap();
        assert_eq!(matrix.is_stencil(), banded);
        let [u, v] = [0, 1].map(|_| (0..n).map(|_| f64::from(random.i32(-9..10))).collect::<Vec<_>>());
        let expected = [&u, &v].map(|x| {
            let mut product = vec![0.0; n];
            for (value, (i, j)) in lower.iter() {
                product[i] += 0.5 * value * x[j];
                product[j] += if i == j { 0.0 } else { 0.5 * value * x[i] };
            }
            product
        });
        let mut visited = vec![0.0; n];
        matrix.for_each_entry(|i, j, value| visited[i] += 0.5 * value * u[j]);
        assert_eq!(visited, expected[0]);
        let (mut rescaled, factors) = (vec![0.0; n], v.iter().map(|v| v + 10.0).collect::<Vec<_>>());
        matrix
            .scaled(&factors)
            .0
            .for_each_entry(|i, j, value| rescaled[i] += 0.5 * value / factors[i] / factors[j] * u[j]);
        assert_eq!(rescaled, expected[0]);
        let (whole, norm) = Sparse::symmetric(lower.view(), merge).unwrap();
        let mut entries = sprs::TriMat::new((n, n));
        whole.for_each_entry(|i, j, value| entries.add_triplet(i, j, value));
        assert!(Sparse::exactly(entries.to_csr().view()) == Some((whole, norm)));
        assert!(n == 1 || Sparse::exactly(lower.view()).is_none());
        let check = || {
            let [mut alone, mut au, mut av] = [0; 3].map(|_| vec![f64::NAN; n]);
            matrix.multiply(0.5, [&u], [&mut alone], &mut Vec::new());
            matrix.multiply(0.5, [&u, &v], [&mut au, &mut av], &mut Vec::new());
            assert!(alone == expected[0] && [au, av] == expected, "{n} {banded}");
        };
        check();
        // Inside a pool there is one thread.
        rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(check);
    }
}
