//! Random specs in every notation, each with the model of what it means.

use einsumc::Semiring;
use rand::RngExt;

use super::model::{Axis, Model};
use super::{Random, pick, shuffle};

/// The most terms that the naive loop is asked to visit.
const VOLUME: usize = 3000;

/// Sizes on both sides of every vector width, and the empty and unit axes.
fn sizes(random: &mut Random, count: usize) -> Vec<usize> {
    let mut room = VOLUME;
    let mut sizes = Vec::new();
    for _ in 0..count {
        let wanted = match random.random_range(0..40) {
            0 => 0,
            1..24 => random.random_range(1..5),
            _ => pick(random, &[5, 7, 8, 9, 15, 16, 17, 25, 33, 65]),
        };
        sizes.push(wanted.min(room));
        room /= wanted.clamp(1, room);
    }
    shuffle(random, &mut sizes);
    sizes
}

fn semiring(random: &mut Random, operands: usize) -> Semiring {
    match random.random_range(0..10) {
        0 => Semiring::MaxPlus,
        1 => Semiring::MinPlus,
        2 if operands <= 2 => Semiring::SumPlus,
        _ => Semiring::SumProduct,
    }
}

/// Letters or integers, with diagonals, stretched axes, an ellipsis and parentheses.
pub fn numpy_family(random: &mut Random) -> Model {
    let (named, elided) = (random.random_range(1..6), pick(random, &[0, 0, 0, 1, 2]));
    let mut sizes = sizes(random, named + elided);
    let integers = random.random_ratio(1, 4);
    let write = |labels: &[usize], ellipsis: Option<usize>| {
        let name = |&label: &usize| match integers {
            true => (label * 7).to_string(),
            false => char::from(b'a' + label as u8).to_string(),
        };
        let mut names: Vec<String> = labels.iter().map(name).collect();
        if let Some(at) = ellipsis {
            names.insert(at, "...".into());
        }
        if integers { format!("[{}]", names.join(",")) } else { names.concat() }
    };

    let (mut operands, mut texts) = (Vec::new(), Vec::new());
    let (mut uses, mut unstretched) = (vec![0; sizes.len()], vec![false; sizes.len()]);
    for _ in 0..pick(random, &[1, 2, 2, 2, 3, 4]) {
        let mut labels: Vec<usize> =
            (0..random.random_range(0..5)).map(|_| random.random_range(0..named)).collect();
        // Diagonals multiply an operand's size but not the work.
        while labels.iter().map(|&label| sizes[label]).product::<usize>() > VOLUME {
            labels.pop();
        }
        let ellipsis =
            (elided > 0 && random.random()).then(|| random.random_range(0..=labels.len()));
        texts.push(write(&labels, ellipsis));
        if let Some(at) = ellipsis {
            labels.splice(at..at, named + random.random_range(0..=elided)..sizes.len());
        }
        let stretched = random.random_range(0..sizes.len() * 4);
        let axis = |&label: &usize| {
            uses[label] += 1;
            unstretched[label] |= label != stretched;
            if label == stretched { Axis::fixed(0, 1) } else { Axis::plain(label, sizes[label]) }
        };
        operands.push(labels.iter().map(axis).collect());
    }
    for (size, _) in sizes.iter_mut().zip(&unstretched).filter(|(_, seen)| !**seen) {
        *size = 1;
    }

    let semiring = semiring(random, operands.len());
    if texts.len() > 2 && random.random_ratio(1, 3) {
        let at = random.random_range(1..texts.len());
        texts[at - 1].insert(0, '(');
        texts[at].push(')');
    }
    let mut spec = texts.join(",");
    let broadcast = (named..sizes.len()).filter(|&label| uses[label] > 0);
    let kept: Vec<usize> = if random.random_ratio(1, 5) {
        broadcast.chain((0..named).filter(|&label| uses[label] == 1)).collect()
    } else {
        let mut kept: Vec<usize> =
            (0..named).filter(|&label| uses[label] > 0 && random.random_ratio(3, 5)).collect();
        if kept.first().is_some_and(|&label| sizes[label] < 8) && random.random_ratio(1, 10) {
            kept.push(kept[0]);
        }
        shuffle(random, &mut kept);
        let wanted = broadcast.clone().count() > 0 && random.random_ratio(3, 4);
        let ellipsis = wanted.then(|| random.random_range(0..=kept.len()));
        spec = format!("{spec}->{}", write(&kept, ellipsis));
        if let Some(at) = ellipsis {
            kept.splice(at..at, broadcast);
        }
        kept
    };
    let result = kept.iter().map(|&label| Axis::plain(label, sizes[label])).collect();
    Model { spec, sizes, operands, result, semiring }
}

/// Fixed, strided and windowed axes, valid and padded, in the operands and in the result.
///
/// Also returns the size of each label by name, since the shapes may leave some open.
pub fn affine(random: &mut Random) -> (Model, Vec<(String, usize)>) {
    let count = random.random_range(2..6);
    let mut sizes: Vec<usize> = sizes(random, count).iter().map(|&size| size.max(1)).collect();
    let operand_count = pick(random, &[1, 2, 2, 2, 3, 4]);
    let (mut patterns, mut texts) = (Vec::new(), Vec::new());
    for _ in 0..=operand_count {
        let mut unused: Vec<usize> = (0..count).collect();
        shuffle(random, &mut unused);
        let (mut axes, mut names) = (Vec::new(), Vec::new());
        while !unused.is_empty() && axes.len() < 4 && random.random_ratio(5, 6) {
            let (name, axis) = affine_axis(random, &mut unused, &sizes);
            names.push(name + ",");
            axes.push(axis);
        }
        texts.push(names.concat());
        patterns.push(axes);
    }

    let terms = patterns.iter().flatten().flat_map(|axis| &axis.terms);
    let used: Vec<usize> = terms.map(|&(_, label)| label).collect();
    let mut given = Vec::new();
    for (label, size) in sizes.iter_mut().enumerate() {
        if used.contains(&label) {
            given.push((format!("x{label}"), *size));
        } else {
            *size = 1;
        }
    }
    let (result, result_text) = (patterns.pop().unwrap(), texts.pop().unwrap());
    let spec = format!("{} => {result_text}", texts.join("; "));
    let semiring = semiring(random, operand_count);
    (Model { spec, sizes, operands: patterns, result, semiring }, given)
}

fn affine_axis(random: &mut Random, unused: &mut Vec<usize>, sizes: &[usize]) -> (String, Axis) {
    let form = random.random_range(0..10);
    if form == 0 {
        let position = random.random_range(0..3);
        return (position.to_string(), Axis::fixed(position, position + 1));
    }
    let label = unused.pop().unwrap();
    let (stride, size) = (pick(random, &[1, 1, 2, 3]), sizes[label]);
    let offset = random.random_range(0..stride);
    if form == 1 {
        let axis =
            Axis { extent: stride * size, offset: offset as isize, terms: vec![(stride, label)] };
        return (format!("{stride}*x{label}+{offset}"), axis);
    }
    let Some(kernel) = unused.pop_if(|_| form < 6) else {
        return (format!("x{label}"), Axis::plain(label, size));
    };
    let dilation = pick(random, &[1, 1, 2]);
    let span = dilation * (sizes[kernel] - 1) + 1;
    let terms = vec![(stride, label), (dilation, kernel)];
    if form < 4 {
        let axis = Axis { extent: stride * (size - 1) + span, offset: 0, terms };
        (format!("{stride}*x{label}<+{dilation}*x{kernel}"), axis)
    } else {
        let offset_text = if offset > 0 { format!("+{offset}") } else { String::new() };
        let axis =
            Axis { extent: stride * size, offset: offset as isize - (span / 2) as isize, terms };
        (format!("{stride}*x{label}={offset_text}+{dilation}*x{kernel}"), axis)
    }
}
