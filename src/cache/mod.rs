//! The process-wide cache of plans behind [`einsum`](crate::einsum()).
//!
//! A plan is found by its spec, its options, and the types, shapes and strides of its operands and
//! output. A short einsum starts out *generic*, on kernels that all shapes share, and is
//! *specialised* once it has run often enough to pay for compiling. One that keeps running is
//! *measured*: its later calls try a few tilings, and the fastest stays. All give the same bits.
//!
//! Past either limit, plans that are generic or were used only once go first. Machine code is freed
//! as soon as no call is running it.
//!
//! ```
//! use einsumc::{cache, einsum};
//!
//! einsum("i,i->", [[1.0, 2.0], [3.0, 4.0]])?;
//! einsum("i,i->", [[5.0, 6.0], [7.0, 8.0]])?;
//! assert_eq!((cache::stats().misses, cache::stats().hits), (1, 1));
//! cache::clear();
//! assert_eq!(cache::stats().plans, 0);
//! # Ok::<(), einsumc::Error>(())
//! ```

mod promotion;
mod request;
mod segments;
mod specs;
mod store;

use einsumc_ir::tensor::Update;

use self::promotion::{Duty, Standing};
pub(crate) use self::request::Request;
use self::specs::Specs;
pub use self::store::Stats;
use self::store::{Entry, Store};
use crate::array::{Operands, View};
use crate::error::Result;
use crate::host::sync::Mutex;
use crate::options::Options;
use crate::pipeline::{Derivative, Tuner};
use crate::plan::{Call, Measurement, Plan};
use crate::schedule::Tier;
use crate::syntax::Spec;

static STORE: Mutex<Store> = Mutex::new(Store::EMPTY);
static SPECS: Mutex<Specs> = Mutex::new(Specs::EMPTY);

/// The cache's present statistics.
pub fn stats() -> Stats {
    STORE.lock().stats
}

/// Drops every cached plan, resets the statistics, and releases the working memory that runs keep
/// between calls. Plans that are held elsewhere stay valid.
pub fn clear() {
    let store = STORE.lock().take();
    let specs = std::mem::replace(&mut *SPECS.lock(), Specs::EMPTY);
    drop((store, specs));
    crate::codegen::release();
    crate::runtime::arena::release();
}

/// Bounds the number of cached plans and their total size. The defaults are 1024 and 128 MiB, and
/// zero plans turns caching off.
///
/// The newest plan stays whatever its size, so that a loop over one huge einsum compiles it once.
pub fn set_limits(plans: usize, bytes: usize) {
    let mut store = STORE.lock();
    (store.most_plans, store.most_bytes) = (plans, bytes);
    let dropped = store.evict();
    drop(store);
    drop(dropped);
}

/// What serves one run of a request, in the tier that it has earned.
#[inline]
pub(crate) fn call(request: &Request<'_>) -> Result<Call> {
    let key = request.key();
    let found = STORE.lock().find(key, request, |it| (it.call.clone(), it.standing.count_run()));
    match found {
        Some((call, Duty::Nothing) | (_, Duty::RunTrial(call))) => Ok(call),
        Some((generic, Duty::Specialise)) => {
            prepare(key, request, Some(generic), Tier::Specialised)
        }
        Some((call, Duty::Measure { tuner, tilings, .. })) => {
            Ok(measure(key, request, &call, tuner, tilings))
        }
        None => prepare(key, request, None, Tier::Generic),
    }
}

/// The request's specialised plan.
pub(crate) fn plan(request: &Request<'_>) -> Result<Plan> {
    let key = request.key();
    let found = STORE.lock().find(key, request, |it| (it.call.clone(), it.is_specialised()));
    specialised(key, request, found)
}

/// A plan that is not from a spec, but is found by a `name` that no spec equals.
pub(crate) fn keyed(
    name: &str,
    operands: &[View<'_>],
    options: &Options,
    compile: impl FnOnce() -> Result<Plan>,
) -> Result<Plan> {
    let request = &Request { spec: name, operands, output: None, update: Update::Assign, options };
    let key = request.key();
    if let Some(Some(plan)) = STORE.lock().find(key, request, |it| it.call.plan().cloned()) {
        return Ok(plan);
    }
    let plan = compile()?;
    keep(key, request, Call::planned(plan.clone()));
    Ok(plan)
}

/// A derivative of the request's plan. It is kept, counted and dropped with that plan.
pub(crate) fn derivative(
    request: &Request<'_>,
    derivative: Derivative,
    seeds: &[View<'_>],
) -> Result<Plan> {
    let (key, inputs) = (request.key(), [request.operands, seeds]);
    let find = |entry: &mut Entry| {
        let derived = entry.derivatives.find(&derivative, inputs);
        derived.ok_or_else(|| (entry.call.clone(), entry.is_specialised()))
    };
    let found = STORE.lock().find(key, request, find);
    let plan = match found {
        Some(Ok(derived)) => return Ok(derived),
        found => specialised(key, request, found.and_then(Result::err))?,
    };
    let einsum = plan.contraction().expect("a cached plan is made from a spec");
    let derived = Plan::of_derivative(einsum, &derivative, inputs, request.options)?;
    let kept = derived.clone();
    let dropped = STORE.lock().change(key, request, |it| it.derivatives.insert(derivative, kept));
    drop(dropped);
    Ok(derived)
}

/// Takes what the store had for a request, and whether that is specialised.
fn specialised(key: u64, request: &Request<'_>, found: Option<(Call, bool)>) -> Result<Plan> {
    let call = match found {
        Some((call, true)) => call,
        found => prepare(key, request, found.map(|(generic, _)| generic), Tier::Specialised)?,
    };
    Ok(call.plan().expect("a specialised call has a plan").clone())
}

/// Makes a call in `tier` and stores it, in place of the `generic` one if there is one.
///
/// Holds no lock meanwhile, so two threads may both prepare one call; the later one stays.
#[inline(never)]
fn prepare(key: u64, request: &Request<'_>, generic: Option<Call>, tier: Tier) -> Result<Call> {
    let Request { spec, operands, output, update, options } = *request;
    let direct = || Call::direct(spec, operands, output, update, options);
    let call = match (tier == Tier::Generic).then(direct).flatten() {
        Some(direct) => direct,
        None => Call::planned(match generic.as_ref().and_then(Call::plan) {
            Some(plan) => plan.specialised()?,
            None => {
                Plan::compile(&parse(spec)?, &operands.layouts(), output, update, options, tier)?
            }
        }),
    };
    let dropped = call.plan().is_none().then(|| STORE.lock().insert_ghost(key)).flatten();
    if dropped.is_none() {
        keep(key, request, call.clone());
    }
    Ok(call)
}

/// Prepares a call's next trial, or else the plan that won, and stores that.
#[cold]
fn measure(
    key: u64,
    request: &Request<'_>,
    call: &Call,
    tuner: Option<Box<Tuner>>,
    tilings: usize,
) -> Call {
    match call.plan().expect("a specialised call has a plan").measure(tuner, tilings) {
        Measurement::Trial(trial, runs, tuner) => {
            let trial = Call::planned(trial);
            let mut unused = Some((trial.clone(), tuner));
            let start = |entry: &mut Entry| entry.standing.start_trial(&mut unused, runs);
            let dropped = STORE.lock().change(key, request, start);
            drop((dropped, unused));
            trial
        }
        Measurement::Winner(plan) => {
            let winner = Call::planned(plan);
            let settle = |entry: &mut Entry| {
                let next = entry.standing.after_contest(&winner);
                let standing = std::mem::replace(&mut entry.standing, next);
                (standing, std::mem::replace(&mut entry.call, winner.clone()))
            };
            let dropped =
                STORE.lock().change(key, request, |it| it.is_specialised().then(|| settle(it)));
            STORE.lock().stats.measured += u64::from(dropped.is_some());
            drop(dropped);
            winner
        }
    }
}

fn keep(key: u64, request: &Request<'_>, call: Call) {
    let standing = Standing::of(&call);
    let dropped = STORE.lock().insert(key, request, call, standing);
    drop(dropped);
}

fn parse(text: &str) -> Result<Spec> {
    if let Some(spec) = SPECS.lock().find(text) {
        return Ok(spec);
    }
    let spec = Spec::parse(text)?;
    let displaced = SPECS.lock().insert(&spec);
    drop(displaced);
    Ok(spec)
}
