//! The stored form of a path.

use serde::{Deserialize, Serialize};

use super::cost::Costs;
use super::found::{Described, Found};
use super::linear;
use super::network::Network;
use super::tree::Tree;
use crate::error::{Error, ErrorKind, Result};

const FORMAT: &str = "einsumc-path";
const VERSION: u64 = 1;

/// What every version starts with.
#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

/// Labels are positions in `labels` and `sizes`. Costs are not stored: they follow from the rest.
#[derive(Serialize, Deserialize)]
struct Stored {
    format: String,
    version: u64,
    path: Vec<[usize; 2]>,
    sliced: Vec<u32>,
    /// Present only where the memory limit makes steps repeat that no slice changes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    peak_limit: Option<u64>,
    optimal: bool,
    labels: Vec<String>,
    sizes: Vec<usize>,
    inputs: Vec<Vec<u32>>,
    output: Vec<u32>,
}

pub(super) fn write(Described { network, names, found }: &Described) -> String {
    let is_limited = found.limit.is_finite()
        && !found.tree.sliced.is_empty()
        && Costs::new(network, &found.tree) != found.costs;
    let stored = Stored {
        format: FORMAT.to_owned(),
        version: VERSION,
        path: linear::to_pairs(&found.tree.steps),
        sliced: found.tree.sliced.clone(),
        peak_limit: is_limited.then_some(found.limit as u64),
        optimal: found.is_optimal,
        labels: names.clone(),
        sizes: network.sizes.clone(),
        inputs: network.inputs.clone(),
        output: network.output.clone(),
    };
    serde_json::to_string(&stored).expect("strings and integers always serialise")
}

pub(super) fn read(text: &str) -> Result<Described> {
    let text = text.trim_start_matches('\u{feff}');
    let Header { format, version } = parse(text)?;
    if format != FORMAT {
        return Err(invalid(format!("its format is '{format:.40}', not '{FORMAT}'")));
    }
    if version != VERSION {
        return Err(invalid(format!("it has version {version}, and this release reads {VERSION}")));
    }
    let stored: Stored = parse(text)?;
    stored.check_labels()?;
    let groups = linear::to_groups(stored.inputs.len(), &stored.path)?;
    let steps = groups.iter().map(|pair| [pair[0], pair[1]]).collect();
    let tree = Tree { steps, sliced: stored.sliced }.canonical();
    let network = Network { inputs: stored.inputs, output: stored.output, sizes: stored.sizes };
    let limit = stored.peak_limit.map_or(f64::INFINITY, |limit| limit as f64);
    let costs = Costs::within(&network, &tree.steps, &tree.sliced, limit);
    let found = Found { costs, tree, limit, is_optimal: stored.optimal };
    Ok(Described { network, names: stored.labels, found })
}

impl Stored {
    fn check_labels(&self) -> Result<()> {
        let (names, sizes) = (self.labels.len(), self.sizes.len());
        if names != sizes {
            return Err(invalid(format!("it has {names} labels but {sizes} sizes")));
        }
        if self.inputs.is_empty() {
            return Err(invalid("it has no inputs".to_owned()));
        }
        let mut last_list = vec![usize::MAX; sizes];
        for (number, list) in self.inputs.iter().chain([&self.sliced]).enumerate() {
            for &label in list {
                let last = last_list.get_mut(label as usize).ok_or_else(|| unknown(label))?;
                if std::mem::replace(last, number) == number {
                    return Err(invalid(format!("label {label} stands twice in one list")));
                }
            }
        }
        self.output
            .iter()
            .find(|&&label| label as usize >= sizes)
            .map_or(Ok(()), |&l| Err(unknown(l)))
    }
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    // The parser's message may quote a string of any length.
    serde_json::from_str(text).map_err(|error| invalid(format!("{:.200}", error.to_string())))
}

fn unknown(label: u32) -> Error {
    invalid(format!("label {label} has no size"))
}

fn invalid(reason: String) -> Error {
    Error::new(ErrorKind::Path, format!("not a valid path file: {reason}"))
}
