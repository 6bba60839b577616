//! The graph along which hidden states act, with each patch's sources and receivers.

use crate::error::{Result, require};
use crate::landscape::Graph;

/// Redrawing a patch visits all its neighbours, so the work grows with their number.
const MOST_NEIGHBOURS: usize = 500;
/// Unequal weights are rounded to integers up to this. Their sums can then be updated without
/// rounding error, so a sum over empty banks is exactly zero, and "no seeds nearby" can be tested.
const MAX_WEIGHT: f64 = (1u64 << 44) as f64;

#[derive(Clone, Copy)]
pub struct Edge {
    /// The patch at the other end.
    pub patch: usize,
    /// The band of distance that the neighbour lies in; 0 is the nearest.
    pub ring: usize,
    pub weight: u64,
}

impl Edge {
    /// Banks act within the first ring only.
    #[inline(always)]
    pub fn bank_weight(&self) -> u64 {
        if self.ring == 0 { self.weight } else { 0 }
    }
}

pub struct Network {
    /// By patch, the links to the patches that act on it; `receivers` has those that it acts on.
    pub sources: Vec<Vec<Edge>>,
    pub receivers: Vec<Vec<Edge>>,
    /// The total weight of the banks that act on each patch.
    pub totals: Vec<u64>,
    /// Whether every weight is 1.
    pub equal: bool,
    /// A graph colouring: patches of one colour are independent given the rest, so are
    /// updated in parallel.
    pub colours: Vec<Vec<usize>>,
}

impl Network {
    pub fn new(rings: &[Option<Graph>], patches: usize) -> Result<Self> {
        let mut sources = Vec::with_capacity(patches);
        let mut receivers: Vec<Vec<Edge>> = vec![Vec::new(); patches];
        for patch in 0..patches {
            let own: Vec<Edge> = (rings.iter().enumerate())
                .flat_map(|(ring, graph)| links(graph.as_ref(), ring, patch, patches))
                .collect();
            require(
                own.len() <= MOST_NEIGHBOURS,
                "with coupled chains a patch can have at most 500 neighbours: choose closer \
                 ones, with within(...) or nearest(...)",
            )?;
            for link in &own {
                let known = &mut receivers[link.patch];
                let is_new = known.last().is_none_or(|last| last.patch != patch);
                require(is_new, "a neighbour is listed twice")?;
                known.push(Edge { patch, ..*link });
            }
            sources.push(own);
        }
        Ok(Self {
            totals: (sources.iter())
                .map(|own| own.iter().map(Edge::bank_weight).sum())
                .collect(),
            equal: sources.iter().flatten().all(|link| link.weight == 1),
            colours: colours(&sources, &receivers),
            sources,
            receivers,
        })
    }
}

fn links(graph: Option<&Graph>, ring: usize, patch: usize, patches: usize) -> Vec<Edge> {
    let link = |patch, weight| Edge {
        patch,
        ring,
        weight,
    };
    let Some(graph) = graph else {
        let others = (0..patches).filter(|&other| other != patch);
        return others.map(|other| link(other, 1)).collect();
    };
    let weight = |at: usize| graph.values.as_ref().map_or(1.0, |values| values[at]);
    let positive = graph.links(patch).filter(|&at| weight(at) > 0.0);
    let largest = positive.clone().map(weight).fold(0.0, f64::max);
    let equal = positive.clone().all(|at| weight(at) == largest);
    let scale = if equal { 1.0 } else { MAX_WEIGHT };
    let whole = |at: usize| (weight(at) / largest * scale).round().max(1.0) as u64;
    let weighted = positive.map(|at| link(graph.sources[at] as usize, whole(at)));
    weighted.collect()
}

/// A greedy colouring. A patch's laws involve it and its sources, so all those must differ.
fn colours(sources: &[Vec<Edge>], receivers: &[Vec<Edge>]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let (mut colour, mut barred_for) = (Vec::new(), Vec::new());
    for (patch, receivers) in receivers.iter().enumerate() {
        for owner in receivers.iter().map(|link| link.patch).chain([patch]) {
            for other in sources[owner].iter().map(|link| link.patch).chain([owner]) {
                if let Some(&taken) = colour.get(other) {
                    barred_for[taken] = patch;
                }
            }
        }
        let free = barred_for.iter().position(|&barred| barred != patch);
        let chosen = free.unwrap_or_else(|| {
            groups.push(Vec::new());
            barred_for.push(patch);
            groups.len() - 1
        });
        groups[chosen].push(patch);
        colour.push(chosen);
    }
    groups
}
