//! Numbers as C and Fortran programs print them.

use super::quoted;

/// The nearest `f64` to a finite decimal number.
pub(super) fn real(word: &str) -> Result<f64, String> {
    match word.parse().ok().or_else(|| fortran(word)) {
        Some(value) if f64::is_finite(value) => Ok(value),
        Some(_) => Err(format!("{} is not finite: every entry must be a number within ±1.8e308", quoted(word))),
        None if word.contains([',', ';']) => Err(format!(
            "{} is not a number: write decimals with a point, and put only spaces between numbers",
            quoted(word)
        )),
        None => Err(format!("{} is not a number: write it as in -1.5e-3", quoted(word))),
    }
}

/// `1.5D-03`, or `0.15-102`: Fortran drops the letter to make room for an exponent's third digit.
fn fortran(word: &str) -> Option<f64> {
    let (digits, exponent) = word.split_once(['d', 'D', 'q', 'Q']).or_else(|| {
        let (digits, exponent) = word.split_at_checked(word.len().checked_sub(4)?)?;
        (digits.contains('.') && exponent.starts_with(['+', '-'])).then_some((digits, exponent))
    })?;
    format!("{digits}e{exponent}").parse().ok()
}

/// A size or an index, which saturates. MATLAB's `save -ascii` writes these as reals too.
pub(super) fn whole(word: &str) -> Result<usize, String> {
    let from_real = || real(word).ok().filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|v| v as usize);
    word.parse().ok().or_else(from_real).ok_or_else(|| format!("{} is not a whole number of 0 or more", quoted(word)))
}
