//! Neighbours weighted by `exp(-distance / scale)`, where the scale is a parameter.

use super::Graph;

/// Beyond this many scales a weight would underflow, so it stops falling.
const FARTHEST: f64 = 700.0;

/// Each link's distance in scales, past the patch's nearest. Only ratios of weights matter.
fn reaches(graph: &Graph, scale: f64) -> impl Iterator<Item = f64> {
    let distances = graph.values.as_deref().unwrap_or_default();
    (0..graph.patches()).flat_map(move |patch| {
        let own = &distances[graph.links(patch)];
        let nearest = own.iter().copied().fold(f64::INFINITY, f64::min);
        own.iter()
            .map(move |distance| ((distance - nearest) / scale).min(FARTHEST))
    })
}

pub fn weights(graph: &Graph, scale: f64) -> Vec<f64> {
    reaches(graph, scale).map(|reach| (-reach).exp()).collect()
}

/// The neighbours' mean class over `classes`, and its derivative in the log of the scale, by
/// patch then time. It treats unsurveyed neighbours as [`super::Landscape::update`] does.
pub fn history(graph: &Graph, scale: f64, plants: &[i8], classes: usize) -> Vec<[f64; 2]> {
    let times = plants.len() / graph.patches();
    // Per cell, the class and whether it was surveyed: each link then adds two whole rows.
    let cells: Vec<f64> = plants
        .iter()
        .flat_map(|&y| [f64::from(y.max(0)), f64::from(y >= 0)])
        .collect();
    let mut links = reaches(graph, scale).zip(&graph.sources);
    let (mut sums, mut slopes) = (vec![0.0; 2 * times], vec![0.0; 2 * times]);
    let mut out = Vec::with_capacity(plants.len());
    for patch in 0..graph.patches() {
        sums.fill(0.0);
        slopes.fill(0.0);
        for (reach, &source) in links.by_ref().take(graph.links(patch).len()) {
            let weight = (-reach).exp();
            let slope = if reach < FARTHEST {
                weight * reach
            } else {
                0.0
            };
            let row = &cells[source as usize * 2 * times..][..2 * times];
            for ((sum, along), value) in sums.iter_mut().zip(&mut slopes).zip(row) {
                *sum += weight * value;
                *along += slope * value;
            }
        }
        let mut last = [0.0; 2];
        for (sum, along) in sums.chunks_exact(2).zip(slopes.chunks_exact(2)) {
            if sum[1] > 0.0 {
                let mean = sum[0] / sum[1];
                last = [mean, (along[0] - mean * along[1]) / sum[1]].map(|v| v / classes as f64);
            }
            out.push(last);
        }
    }
    out
}
