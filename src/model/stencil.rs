//! Differences whose steps follow the function.
//!
//! Each step is sought so that the second difference along it stands well above the noise and well below what a step of
//! the method gains (Gill, Murray, Saunders and Wright, 1983). The directions are conjugate for the last Hessian, so the
//! errors are not multiplied by its condition number.

use nalgebra::{DMatrix, DVector};

use super::differences::{ScalarFunction, VectorFunction, displaced, representable};
use super::frame::Frame;
use super::limits::Intervals;
use super::source::Fault;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, norm, scale};

/// The second difference that a step aims for, as a share of the cost's variation and as a multiple of its noise. A
/// difference of gradients loses half as many digits, so it can be much shorter.
const VALUES: Aim = Aim { share: 1e-4, over_noise: 1e3, first: 1e-4, longest: 0.1 };
const GRADIENTS: Aim = Aim { share: 1e-8, over_noise: 0.1, first: 1e-6, longest: 1e-4 };

/// A step is kept unless its second difference is so many times above or below the aim.
const ABOVE_AIM: f64 = 100.0;
const BELOW_AIM: f64 = 1e3;

/// The most by which one try changes a step, and the tries. Together they span any unit in use.
const LARGEST_CHANGE: f64 = 1e5;
const TRIES: usize = 16;

/// Noise that has not been measured is at most this share of the variation.
const NOISIEST: f64 = 0.1;

/// At the start a variable's size is a guess, and a step that shows nothing may grow so many times beyond it.
const FIRST_REACH: f64 = 1e40;

/// A step spans at least so many last places of the variables, which the user's function may round once more.
const LEAST_PLACES: f64 = 64.0;

/// A mixed difference must exceed so many last places of the changes that it is made from.
const MIXED_PLACES: f64 = 8.0;

/// A variable whose last place is worth so many times another's keeps its own axis: its rounding would drown the rest.
pub(crate) const COARSE: f64 = 1e8;

/// So does one whose bound is within so many of the steps that would move it. At a corner, mixed steps have no side.
const CLEARANCE: f64 = 10.0;

#[derive(Clone, Copy)]
struct Aim {
    share: f64,
    over_noise: f64,
    /// The first step and the longest, as shares of the variables' reach.
    first: f64,
    longest: f64,
}

/// What is known of the function before it is differenced.
#[derive(Clone, Copy)]
pub(crate) struct Guide<'a> {
    /// From the point before; none at the start.
    pub(crate) hessian: Option<&'a DMatrix<f64>>,
    /// How far each variable can be expected to move.
    pub(crate) reach: &'a [f64],
    /// About what the next step will gain; zero for the most accurate differences.
    pub(crate) variation: f64,
    pub(crate) noise: f64,
    pub(crate) bounds: &'a Intervals,
}

/// The function to difference, with what it is at the point.
#[derive(Clone, Copy)]
pub(crate) enum Probe<'a> {
    Values(&'a ScalarFunction<'a>, f64),
    Gradients(&'a VectorFunction<'a>, &'a [f64]),
}

/// The function along one step, which stays inside its domain.
#[derive(Debug, Clone, Default)]
struct Sample {
    step: Vec<f64>,
    /// The first and the second derivative along the step.
    slope: f64,
    curvature: f64,
    /// The change of the value over the step, and over its opposite if that is inside the domain.
    ahead: f64,
    behind: Option<f64>,
    /// The change of the gradient over the step.
    change: Vec<f64>,
    /// Whether the bounds left no room for a step, so that the function counts as level.
    frozen: bool,
}

impl Sample {
    fn is_one_sided(&self) -> bool {
        self.behind.is_none() && self.change.is_empty()
    }
}

impl Probe<'_> {
    fn aim(self) -> Aim {
        if matches!(self, Self::Values(..)) { VALUES } else { GRADIENTS }
    }

    /// At the edge of the domain the differences are one-sided.
    fn sample(self, x: &[f64], mut step: Vec<f64>) -> Result<Option<Sample>, Fault> {
        match self {
            Self::Values(function, centre) => {
                let change = |t: f64, step: &[f64]| Ok::<f64, Fault>(function(&displaced(x, t, step))? - centre);
                let (mut ahead, behind) = (change(1.0, &step)?, change(-1.0, &step)?);
                let (slope, curvature, behind) = if (ahead + behind).is_finite() {
                    ((ahead - behind) / 2.0, ahead + behind, Some(behind))
                } else {
                    if !ahead.is_finite() {
                        scale(-1.0, &mut step);
                        ahead = behind;
                    }
                    let twice = if ahead.is_finite() { change(2.0, &step)? } else { f64::NAN };
                    (2.0 * ahead - twice / 2.0, twice - 2.0 * ahead, None)
                };
                let sample = Sample { step, slope, curvature, ahead, behind, ..Sample::default() };
                Ok((slope + curvature).is_finite().then_some(sample))
            }
            Self::Gradients(function, centre) => {
                let mut change = function(&displaced(x, 1.0, &step))?;
                if !all_finite(&change) {
                    scale(-1.0, &mut step);
                    change = function(&displaced(x, 1.0, &step))?;
                }
                axpy(-1.0, centre, &mut change);
                let (slope, curvature) = (dot(centre, &step), dot(&change, &step));
                Ok(curvature.is_finite().then(|| Sample { step, slope, curvature, change, ..Sample::default() }))
            }
        }
    }
}

/// The search for a step along one direction, whose length is a multiple of that direction.
struct Search {
    length: f64,
    shortest: f64,
    longest: f64,
}

impl Search {
    fn run(
        mut self,
        probe: Probe<'_>,
        x: &[f64],
        direction: &[f64],
        mut guide: Guide<'_>,
    ) -> Result<Option<Sample>, Fault> {
        let (mut short, mut long, mut kept) = (0.0, f64::INFINITY, None::<Sample>);
        let room = guide.bounds.longest_difference(x, direction);
        if room < f64::INFINITY && max_abs(&representable(x, direction, room)) == 0.0 {
            let alone = direction.iter().filter(|entry| **entry != 0.0).count() == 1;
            return Ok(alone.then(|| Sample { step: direction.to_vec(), frozen: true, ..Sample::default() }));
        }
        self.shortest = self.shortest.min(room);
        self.longest = self.longest.min(room).max(self.shortest);
        self.length = self.length.min(self.longest).max(self.shortest);
        for _ in 0..TRIES {
            let sample = probe.sample(x, representable(x, direction, self.length))?;
            if let Some((sample, longer)) =
                sample.as_ref().zip(kept.as_ref()).filter(|_| 4.0 * self.length <= long && short == 0.0)
            {
                // What does not shrink with the step is noise, unless it is so large that the function may have saturated.
                let left = sample.slope.abs().max(sample.curvature.abs());
                let stays = left > longer.slope.abs().max(longer.curvature.abs()) / 2.0;
                if stays && matches!(probe, Probe::Values(..)) && left <= NOISIEST * guide.variation {
                    (guide.noise, long) = (guide.noise.max(left / 2.0), f64::INFINITY);
                }
            }
            let factor = sample.as_ref().map_or(0.0, |sample| misfit(sample, probe.aim(), guide));
            kept = sample.or(kept);
            *(if factor < 1.0 { &mut long } else { &mut short }) = self.length;
            let wanted = self.length * factor.clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
            let bracketed = short > 0.0 && long.is_finite() && factor != 1.0;
            let inside = wanted > 2.0 * short && wanted < long / 2.0;
            let next = if bracketed && !inside { short.sqrt() * long.sqrt() } else { wanted };
            let next = next.min(self.longest).max(self.shortest);
            if (0.7..1.4).contains(&(next / self.length)) {
                break;
            }
            self.length = next;
        }
        Ok(kept)
    }
}

fn target(aim: Aim, guide: Guide<'_>) -> f64 {
    (aim.share * guide.variation).max(aim.over_noise * guide.noise)
}

/// What a step should be multiplied by, or one if it will do.
fn misfit(sample: &Sample, aim: Aim, guide: Guide<'_>) -> f64 {
    let (slope, curvature) = (sample.slope.abs() * aim.share.sqrt(), sample.curvature.abs());
    // A cost of zero says nothing about its variation. The line's own minimum does.
    let own = if curvature > 0.0 { slope / curvature * slope } else { 0.0 };
    let target = Some(target(aim, guide)).filter(|&target| target > 0.0).unwrap_or(own);
    let least = (target / BELOW_AIM).max(0.1 * aim.over_noise * guide.noise);
    // At a bound the slope stays, and is the multiplier. Its last differences may go as far as curvature allows.
    let held = guide.variation == 0.0 && guide.hessian.is_some() && sample.is_one_sided() && !guide.bounds.is_empty();
    let slope = if held { 0.0 } else { slope };
    let seen = slope.max(curvature);
    if seen > 0.0 && (target == 0.0 || (least..=ABOVE_AIM * target).contains(&seen)) {
        return 1.0;
    }
    if seen == 0.0 { f64::INFINITY } else { (target / curvature).sqrt().min(target / slope) }
}

/// The search along variable `i` at the start, where nothing is known but its reach.
fn first_sample(probe: Probe<'_>, x: &[f64], i: usize, guide: Guide<'_>) -> Result<Option<Sample>, Fault> {
    let mut direction = vec![0.0; x.len()];
    direction[i] = guide.reach[i];
    let shortest = (LEAST_PLACES * f64::EPSILON * x[i].abs() / guide.reach[i]).max(f64::MIN_POSITIVE / guide.reach[i]);
    Search { length: probe.aim().first, shortest, longest: FIRST_REACH }.run(probe, x, &direction, guide)
}

/// The magnitudes of the first and second derivatives along each variable, for problems of any size.
pub(crate) fn along_axes(probe: Probe<'_>, x: &[f64], guide: Guide<'_>) -> Result<[Vec<f64>; 2], Fault> {
    let (mut slopes, mut curvatures) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    for i in 0..x.len() {
        if let Some(Sample { step, slope, curvature, .. }) = first_sample(probe, x, i, guide)? {
            (slopes[i], curvatures[i]) = ((slope / step[i]).abs(), (curvature / step[i] / step[i]).abs().min(f64::MAX));
        }
    }
    Ok([slopes, curvatures])
}

/// One sample for each variable, along independent directions.
#[derive(Debug, Clone)]
pub(crate) struct Stencil {
    samples: Vec<Sample>,
    /// The inverse of the matrix whose columns are the steps. It is NaN if some direction has no finite sample.
    inverse: DMatrix<f64>,
    /// Whether mixed derivatives are to be central differences too.
    central: bool,
}

impl Stencil {
    pub(crate) fn new(probe: Probe<'_>, x: &[f64], guide: Guide<'_>) -> Result<Self, Fault> {
        let Some(hessian) = guide.hessian else {
            let samples = (0..x.len()).map(|i| first_sample(probe, x, i, guide)).collect::<Result<_, _>>()?;
            return Ok(Self::from_samples(samples, guide.reach, guide));
        };
        let (aim, n) = (probe.aim(), x.len());
        let target = target(aim, guide);
        let least = |reach: &f64| (target / (aim.longest * reach).powi(2)).clamp(f64::MIN_POSITIVE, f64::MAX);
        let least: Vec<f64> = guide.reach.iter().map(least).collect();
        let worth = |i: usize, size: f64| hessian[(i, i)].abs().max(least[i]) * (f64::EPSILON * size).powi(2);
        let finest = (0..n).map(|i| worth(i, guide.reach[i])).fold(f64::INFINITY, f64::min);
        let coarse = |i: usize| worth(i, x[i]) * LEAST_PLACES.powi(2) > target.max(COARSE * finest);
        let room = |i: usize| guide.bounds.room(i, x[i]).into_iter().fold(f64::INFINITY, f64::min);
        let mut frame = Frame::conjugate(hessian, &least, |i| coarse(i) || room(i) == 0.0)?;
        if !guide.bounds.is_empty() {
            let mut cramped = vec![false; n];
            for k in 0..n {
                let (direction, search) = Self::search(&frame, k, aim, x, guide);
                let length = CLEARANCE * search.length.min(search.longest).max(search.shortest);
                (0..n).for_each(|i| cramped[i] |= room(i) <= length * direction[i].abs());
            }
            if (0..n).any(|i| cramped[i] && room(i) > 0.0) {
                frame = Frame::conjugate(hessian, &least, |i| coarse(i) || cramped[i])?;
            }
        }
        let stencil = Self::along(&frame, probe, x, guide)?;
        if all_finite(stencil.inverse.as_slice()) {
            return Ok(stencil);
        }
        // In a corner of the domain, only the axes are sure to lead inside.
        Self::along(&Frame::conjugate(hessian, &least, |_| true)?, probe, x, guide)
    }

    /// The frame's direction `k`, and the search along it.
    fn search(frame: &Frame, k: usize, aim: Aim, x: &[f64], guide: Guide<'_>) -> (Vec<f64>, Search) {
        let direction = frame.direction(k);
        let moved = || (0..x.len()).filter(|&i| direction[i] != 0.0);
        let place = moved().map(|i| f64::EPSILON * x[i].abs() / frame.units[i]).fold(0.0, f64::max);
        let reach = moved().map(|i| guide.reach[i] / direction[i].abs()).fold(f64::INFINITY, f64::min);
        let length = Some((target(aim, guide) / frame.curvatures[k].abs()).sqrt()).filter(|&length| length > 0.0);
        let search = Search {
            length: length.unwrap_or(aim.first * reach),
            shortest: (LEAST_PLACES * place).max(f64::MIN_POSITIVE.sqrt()),
            longest: aim.longest * reach,
        };
        (direction, search)
    }

    fn along(frame: &Frame, probe: Probe<'_>, x: &[f64], guide: Guide<'_>) -> Result<Self, Fault> {
        let mut samples = Vec::new();
        for k in 0..x.len() {
            let (direction, search) = Self::search(frame, k, probe.aim(), x, guide);
            samples.push(search.run(probe, x, &direction, guide)?);
        }
        Ok(Self::from_samples(samples, &frame.units, guide))
    }

    /// The steps are inverted as they were taken, after rounding. In `units` they are nearly orthogonal.
    fn from_samples(samples: Vec<Option<Sample>>, units: &[f64], guide: Guide<'_>) -> Self {
        let (n, central) = (units.len(), guide.variation == 0.0);
        let failed = || DMatrix::from_element(n, n, f64::NAN);
        let Some(samples) = samples.into_iter().collect::<Option<Vec<_>>>() else {
            return Self { samples: vec![Sample::default(); n], inverse: failed(), central };
        };
        let mut steps = DMatrix::from_fn(n, n, |i, k| samples[k].step[i] / units[i]);
        let lengths: Vec<f64> = steps.as_slice().chunks_exact(n).map(norm).collect();
        steps.column_iter_mut().zip(&lengths).for_each(|(mut column, length)| column /= *length);
        let inverse = steps.lu().try_inverse().unwrap_or_else(failed);
        Self { samples, inverse: inverse.map_with_location(|k, i, entry| entry / lengths[k] / units[i]), central }
    }

    pub(crate) fn gradient(&self) -> Vec<f64> {
        let slopes = DVector::from_iterator(self.samples.len(), self.samples.iter().map(|sample| sample.slope));
        self.inverse.tr_mul(&slopes).data.into()
    }

    /// The largest error in an entry of the gradient, for each unit of noise.
    pub(crate) fn noise_gain(&self) -> f64 {
        self.inverse.as_slice().chunks_exact(self.samples.len()).map(norm).fold(0.0, f64::max)
    }

    /// The steps, each with the second difference along it.
    pub(crate) fn curvatures(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.samples.iter().filter(|sample| !sample.frozen).map(|sample| (&sample.step[..], sample.curvature))
    }

    /// The Hessian, and the largest coupling between two steps: zero if they are conjugate, and one if they are not
    /// independent in its norm. From values this takes one more for each pair of steps, or two if it is central.
    pub(crate) fn hessian(&self, probe: Probe<'_>, x: &[f64], noise: f64) -> Result<(DMatrix<f64>, f64), Fault> {
        let n = self.samples.len();
        if !all_finite(self.inverse.as_slice()) {
            return Ok((self.inverse.clone(), 0.0));
        }
        let (mut matrix, mut coupling) = (DMatrix::zeros(n, n), 0.0_f64);
        let seen = |sample: &Sample| sample.curvature.abs().max(probe.aim().over_noise * noise).sqrt();
        for (j, second) in self.samples.iter().enumerate() {
            matrix[(j, j)] = second.curvature;
            for (i, first) in self.samples[..j].iter().enumerate() {
                let mixed = self.mixed(probe, x, first, second)?;
                (matrix[(i, j)], matrix[(j, i)]) = (mixed, mixed);
                coupling = coupling.max(mixed.abs() / seen(first) / seen(second));
            }
        }
        let hessian = self.inverse.tr_mul(&(matrix * &self.inverse));
        // The samples are finite, so an entry that overflows is noise in extreme units.
        let mean =
            |own: f64, mirrored: f64| Some(own.midpoint(mirrored)).filter(|mean| mean.is_finite()).unwrap_or(0.0);
        Ok((hessian.zip_map(&hessian.transpose(), mean), coupling))
    }

    fn mixed(&self, probe: Probe<'_>, x: &[f64], first: &Sample, second: &Sample) -> Result<f64, Fault> {
        if first.frozen || second.frozen {
            return Ok(0.0);
        }
        let Probe::Values(function, centre) = probe else {
            return Ok(dot(&first.change, &second.step).midpoint(dot(&second.change, &first.step)));
        };
        let (both, mut found) = (displaced(&first.step, 1.0, &second.step), Vec::new());
        let behind = first.behind.zip(second.behind).map(|(first, second)| first + second);
        for (sign, alone) in [(1.0, Some(first.ahead + second.ahead)), (-1.0, behind)] {
            if let Some(alone) = alone.filter(|_| found.is_empty() || self.central) {
                let together = function(&displaced(x, sign, &both))? - centre;
                // One step may change the function so much more than the other that its rounding is all that is left.
                let shown = (together - alone).abs() > MIXED_PLACES * f64::EPSILON * together.abs();
                found.extend(together.is_finite().then_some(if shown { together - alone } else { 0.0 }));
            }
        }
        Ok(if max_abs(&found) > 0.0 { found.iter().sum::<f64>() / found.len() as f64 } else { 0.0 })
    }
}
