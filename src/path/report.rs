//! A path for people to read: as a table and as a drawing.

use std::fmt;

use super::cost::Profile;
use super::forest::Forest;
use super::found::Described;
use super::linear;
use super::network::MOST;

/// Longer lists of labels are cut short.
const MOST_LABELS_SHOWN: usize = 40;

/// The totals, and a row for each step.
pub(super) struct Table<'a>(pub &'a Described);

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Described { names, found, .. } = self.0;
        let (costs, tree) = (found.costs, &found.tree);
        let saving = match costs.multiply_adds > 0.0 {
            true => costs.naive_multiply_adds / costs.multiply_adds,
            false => 1.0,
        };
        writeln!(f, "naive flops:           {}", Count(2.0 * costs.naive_multiply_adds))?;
        let proof = if found.is_optimal { " (optimal order)" } else { "" };
        writeln!(f, "path flops:            {}{proof}", Count(2.0 * costs.multiply_adds))?;
        writeln!(f, "saving:                {}x", Count((saving * 100.0).round() / 100.0))?;
        writeln!(f, "largest intermediate:  {} elements", Count(costs.largest))?;
        writeln!(f, "peak of intermediates: {} elements", Count(costs.peak))?;
        if !tree.sliced.is_empty() {
            let sliced = spell(names, tree.sliced.iter().copied(), " ");
            writeln!(
                f,
                "slices:                {} over {sliced}; each runs:",
                Count(costs.slices)
            )?;
        }
        if tree.steps.is_empty() {
            return Ok(());
        }
        writeln!(f, "\n{:>5}  {:<12} {:>10} {:>10}  contraction", "step", "pair", "flops", "size")?;
        let nodes = nodes(self.0);
        let results = &nodes[tree.steps.len() + 1..];
        for (number, [i, j]) in linear::to_pairs(&tree.steps).into_iter().enumerate() {
            let ([a, b], result) = (tree.steps[number], &results[number]);
            writeln!(
                f,
                "{number:>5}  {:<12} {:>10} {:>10}  {},{}->{}",
                format!("({i}, {j})"),
                Count(result.flops),
                Count(result.elements),
                nodes[a.min(b)].labels,
                nodes[a.max(b)].labels,
                result.labels,
            )?;
        }
        Ok(())
    }
}

/// The tree in the DOT language.
pub(super) struct Drawing<'a>(pub &'a Described);

impl fmt::Display for Drawing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Described { network, names, found } = self.0;
        let operands = network.inputs.len();
        writeln!(f, "digraph path {{\n  rankdir=BT;")?;
        if !found.tree.sliced.is_empty() {
            let sliced = escape(&spell(names, found.tree.sliced.iter().copied(), " "));
            writeln!(f, "  label=\"{} slices over {sliced}\";", Count(found.costs.slices))?;
        }
        for (id, node) in nodes(self.0).iter().enumerate() {
            let text = format!("{}\\n{} elements", escape(&node.labels), Count(node.elements));
            let Some(step) = id.checked_sub(operands) else {
                writeln!(f, "  t{id} [shape=box, label=\"operand {id}: {text}\"];")?;
                continue;
            };
            writeln!(f, "  t{id} [label=\"step {step}: {text}\\n{} flops\"];", Count(node.flops))?;
            for source in found.tree.steps[step] {
                writeln!(f, "  t{source} -> t{id};")?;
            }
        }
        writeln!(f, "}}")
    }
}

/// An operand or a step's result, in one slice.
struct Node {
    labels: String,
    elements: f64,
    flops: f64,
}

fn nodes(Described { network, names, found }: &Described) -> Vec<Node> {
    let are_letters = names.iter().all(|name| name.chars().count() == 1);
    let subscripts = |labels: &mut dyn Iterator<Item = u32>| match are_letters {
        true => spell(names, labels, ""),
        false => format!("[{}]", spell(names, labels, ",")),
    };
    let slice = network.slice(&found.tree.sliced);
    let operand = |labels: &Vec<u32>| Node {
        labels: subscripts(&mut labels.iter().copied()),
        elements: slice.elements(labels.iter().copied()),
        flops: 0.0,
    };
    let mut nodes: Vec<Node> = network.inputs.iter().map(operand).collect();
    let steps = &found.tree.steps;
    let mut forest = Forest::new(&slice);
    for (&[a, b], sizes) in steps.iter().zip(Profile::new(&slice, steps).sizes) {
        let result = forest.join(a, b);
        let labels = match result == 2 * steps.len() {
            true => subscripts(&mut network.output.iter().copied()),
            false => subscripts(&mut forest.labels(result)),
        };
        nodes.push(Node { labels, elements: sizes.result, flops: 2.0 * sizes.multiply_adds });
    }
    nodes
}

fn spell(names: &[String], mut labels: impl Iterator<Item = u32>, separator: &str) -> String {
    let shown = labels.by_ref().take(MOST_LABELS_SHOWN);
    let mut words: Vec<&str> = shown.map(|label| names[label as usize].as_str()).collect();
    words.extend(labels.next().map(|_| "…"));
    words.join(separator)
}

/// Keeps text from being read as DOT's syntax, escapes or entities.
fn escape(text: &str) -> String {
    let text = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    text.replace(char::is_control, "\u{fffd}")
}

/// A number in full while that is short.
struct Count(f64);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0 {
            count if count >= MOST => format!(">{MOST:e}"),
            count if count >= 1e9 => format!("{count:.3e}"),
            count => count.to_string(),
        })
    }
}
