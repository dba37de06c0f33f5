//! The user's closures, as a problem for the method.

use std::cell::RefCell;

use crate::error::Error;
use crate::model::source::{Ask, Declaration, Fault, Supplies};
use crate::model::{CostValue, Limits, Objective, Vector};

pub(super) type Handler<'a, P> = Box<dyn FnMut(&P, Ask<'_>) -> Result<bool, Fault> + 'a>;

/// The builder's calls, each of which has one place. A later call replaces an earlier one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Slot {
    Cost,
    Gradient,
    Hessian,
    Preconditioner,
    Metric,
}

/// A derivative of a set of constraints.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Part {
    Jacobian,
    Hessian,
    Product,
}

/// A set of constraints. It has no values only while a derivative has come before them.
struct Set<'a, P> {
    values: Option<RefCell<Handler<'a, P>>>,
    /// The Jacobian, and the Hessian in either form.
    derivatives: [Option<RefCell<Handler<'a, P>>>; 2],
    declaration: Declaration,
}

impl<P> Default for Set<'_, P> {
    fn default() -> Self {
        Self { values: None, derivatives: [None, None], declaration: Declaration::default() }
    }
}

impl<P> Set<'_, P> {
    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        let own = match ask {
            Ask::Declaration(place) => {
                place.clone_from(&self.declaration);
                return Ok(true);
            }
            Ask::Constraints(_) => None,
            Ask::Jacobian(_) => self.derivatives[0].as_ref(),
            _ => self.derivatives[1].as_ref(),
        };
        own.or(self.values.as_ref()).map_or(Ok(false), |handler| handler.borrow_mut()(x, ask))
    }
}

pub(super) struct Closures<'a, P> {
    handlers: [Option<RefCell<Handler<'a, P>>>; Slot::Metric as usize + 1],
    /// They follow any that the cost's handler brings, as a function for dual numbers can.
    sets: Vec<Set<'a, P>>,
    pub(super) bounds: Option<Limits>,
    /// Without those two.
    pub(super) supplies: Supplies,
}

impl<'a, P: Vector + 'a> Closures<'a, P> {
    pub(super) fn new(cost: Handler<'a, P>, supplies: Supplies) -> Self {
        let mut closures = Self { handlers: Default::default(), sets: Vec::new(), bounds: None, supplies };
        closures.set(Slot::Cost, cost);
        closures
    }

    pub(super) fn set(&mut self, slot: Slot, handler: Handler<'a, P>) {
        self.handlers[slot as usize] = Some(RefCell::new(handler));
        let supplies = &mut self.supplies;
        match slot {
            Slot::Gradient => supplies.gradient = true,
            Slot::Hessian => (supplies.hessian, supplies.product) = (true, false),
            Slot::Preconditioner => supplies.preconditioner = true,
            Slot::Metric => supplies.metric = true,
            Slot::Cost => {}
        }
    }

    pub(super) fn add_set(&mut self, values: Handler<'a, P>, declaration: Declaration) {
        let early = self.sets.pop_if(|set| set.values.is_none()).unwrap_or_default();
        let declaration = Declaration { product: early.declaration.product, ..declaration };
        self.sets.push(Set { values: Some(RefCell::new(values)), declaration, ..early });
    }

    /// To the last set, or to the first if there is none yet.
    pub(super) fn add_derivative(&mut self, part: Part, handler: Handler<'a, P>) {
        let mut set = self.sets.pop().unwrap_or_default();
        set.derivatives[usize::from(part != Part::Jacobian)] = Some(RefCell::new(handler));
        set.declaration.product = part == Part::Product || (part == Part::Jacobian && set.declaration.product);
        self.sets.push(set);
    }

    /// A constraint's derivative without the constraint would be ignored in silence.
    pub(super) fn validate(&self) -> Result<(), Error> {
        if self.sets.iter().any(|set| set.values.is_none()) {
            return Err(Error::invalid(
                "subject_to",
                "missing, although a derivative of constraints is given",
                "give the constraints too",
            ));
        }
        Ok(())
    }
}

/// The closures, for one run or check.
pub(super) struct Lent<'r, 'a, P>(pub(super) &'r Closures<'a, P>);

impl<P> Objective<P> for Lent<'_, '_, P> {
    fn supplies(&self) -> Supplies {
        let Closures { supplies, sets, bounds, .. } = self.0;
        Supplies { sets: supplies.sets + sets.len(), bounds: bounds.is_some(), ..*supplies }
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        let Closures { handlers, sets, bounds, supplies } = self.0;
        if let Some(set) = ask.set().and_then(|index| sets.get(index.checked_sub(supplies.sets)?)) {
            return set.answer(x, ask.bare());
        }
        // The closure made for the question comes first, then the one that may know the answer as well.
        let slots = match ask {
            Ask::Bounds(all) => {
                all.extend(bounds.clone());
                return Ok(true);
            }
            Ask::Gradient(_) => [Slot::Gradient, Slot::Cost],
            Ask::Hessian(None, _) | Ask::Product(None, ..) => [Slot::Hessian, Slot::Cost],
            Ask::Preconditioner(..) => [Slot::Preconditioner; 2],
            Ask::Metric(_) => [Slot::Metric; 2],
            _ => [Slot::Cost; 2],
        };
        let handler = slots.iter().find_map(|&slot| handlers[slot as usize].as_ref());
        handler.map_or(Ok(false), |handler| handler.borrow_mut()(x, ask))
    }
}

/// Answers for the cost, and for the gradient if the same call gives it, which is then kept for when it is asked.
pub(super) fn cost_handler<'a, P: Vector + 'a, R: CostValue>(
    mut cost: impl FnMut(&P::View) -> R + 'a,
) -> Handler<'a, P> {
    let (mut point, mut gradient) = (Vec::new(), Vec::new());
    Box::new(move |x, ask| {
        let known = matches!(ask, Ask::Gradient(_)) && x.entries().eq(point.iter().copied());
        let mut evaluate = || {
            point.clear();
            let value = cost(x.view()).store(Ask::Gradient(&mut gradient))?;
            point.extend(x.entries().filter(|_| R::WITH_GRADIENT));
            Ok::<f64, Fault>(value)
        };
        match ask {
            Ask::Cost(out) => *out = evaluate()?,
            Ask::Gradient(out) if R::WITH_GRADIENT => {
                if !known {
                    evaluate()?;
                }
                out.clone_from(&gradient);
            }
            _ => return Ok(false),
        }
        Ok(true)
    })
}
