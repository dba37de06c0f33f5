//! The user's closures, as a problem for the method.

use std::cell::RefCell;

use crate::error::Error;
use crate::model::source::{Ask, Fault, Supplies};
use crate::model::{CostValue, Objective, Vector};

pub(super) type Handler<'a, P> = Box<dyn FnMut(&P, Ask<'_>) -> Result<bool, Fault> + 'a>;

/// The builder's calls, each of which has one place. A later call replaces an earlier one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Slot {
    Cost,
    Gradient,
    Hessian,
    Constraints,
    Jacobian,
    ConstraintHessian,
    Preconditioner,
    Metric,
}

pub(super) struct Closures<'a, P> {
    handlers: [Option<RefCell<Handler<'a, P>>>; Slot::Metric as usize + 1],
    pub(super) supplies: Supplies,
}

impl<'a, P: Vector + 'a> Closures<'a, P> {
    pub(super) fn new(cost: Handler<'a, P>, supplies: Supplies) -> Self {
        let mut closures = Self { handlers: Default::default(), supplies };
        closures.set(Slot::Cost, cost);
        closures
    }

    pub(super) fn set(&mut self, slot: Slot, handler: Handler<'a, P>) {
        self.handlers[slot as usize] = Some(RefCell::new(handler));
        let supplies = &mut self.supplies;
        match slot {
            Slot::Gradient => supplies.gradient = true,
            Slot::Hessian => (supplies.hessian, supplies.products[0]) = (true, false),
            Slot::ConstraintHessian => supplies.products[1] = false,
            Slot::Preconditioner => supplies.preconditioner = true,
            Slot::Metric => supplies.metric = true,
            Slot::Cost | Slot::Constraints | Slot::Jacobian => {}
        }
    }

    pub(super) fn has(&self, slot: Slot) -> bool {
        self.handlers[slot as usize].is_some()
    }

    /// Whether the cost's handler brings constraints of its own, as a function for dual numbers can.
    pub(super) fn cost_has_constraints(&self, x: &P) -> bool {
        let (mut values, cost) = (Vec::new(), self.handlers[Slot::Cost as usize].as_ref());
        self.supplies.constraints
            && cost.is_some_and(|cost| cost.borrow_mut()(x, Ask::Constraints(&mut values)).is_ok())
            && !values.is_empty()
    }

    /// A constraint's derivative without the constraint would be ignored in silence.
    pub(super) fn validate(&self) -> Result<(), Error> {
        if !self.has(Slot::Constraints) && (self.has(Slot::Jacobian) || self.has(Slot::ConstraintHessian)) {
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
        self.0.supplies
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        // The closure made for the question comes first, then the one that may know the answer as well.
        let slots = match ask {
            Ask::Cost(_) => [Slot::Cost; 3],
            Ask::Gradient(_) => [Slot::Gradient, Slot::Cost, Slot::Cost],
            Ask::Hessian(None, _) | Ask::Product(None, ..) => [Slot::Hessian, Slot::Cost, Slot::Cost],
            Ask::Constraints(_) => [Slot::Constraints, Slot::Cost, Slot::Cost],
            Ask::Jacobian(_) => [Slot::Jacobian, Slot::Constraints, Slot::Cost],
            Ask::Hessian(..) | Ask::Product(..) => [Slot::ConstraintHessian, Slot::Constraints, Slot::Cost],
            Ask::Preconditioner(..) => [Slot::Preconditioner; 3],
            Ask::Metric(_) => [Slot::Metric; 3],
        };
        let handler = slots.iter().find_map(|&slot| self.0.handlers[slot as usize].as_ref());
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
