//! The dispersal kernel: neighbours weighted by `exp(-distance / scale)`, with an estimated scale.

use super::Graph;

/// Beyond this many scales a weight would underflow, so it stops falling.
const MAX_DISTANCE: f64 = 700.0;

/// Each link's distance beyond the patch's nearest, over `scale`. Only ratios of weights matter.
fn scaled_distances(graph: &Graph, scale: f64) -> impl Iterator<Item = f64> {
    let distances = graph.values.as_deref().unwrap_or_default();
    (0..graph.patches()).flat_map(move |patch| {
        let own = &distances[graph.links(patch)];
        let nearest = own.iter().copied().fold(f64::INFINITY, f64::min);
        own.iter()
            .map(move |distance| ((distance - nearest) / scale).min(MAX_DISTANCE))
    })
}

pub fn weights(graph: &Graph, scale: f64) -> Vec<f64> {
    scaled_distances(graph, scale)
        .map(|distance| (-distance).exp())
        .collect()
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
    let mut links = scaled_distances(graph, scale).zip(&graph.sources);
    let (mut sums, mut partials) = (vec![0.0; 2 * times], vec![0.0; 2 * times]);
    let mut out = Vec::with_capacity(plants.len());
    for patch in 0..graph.patches() {
        sums.fill(0.0);
        partials.fill(0.0);
        for (distance, &source) in links.by_ref().take(graph.links(patch).len()) {
            let weight = (-distance).exp();
            let capped = distance >= MAX_DISTANCE;
            let slope = if capped { 0.0 } else { weight * distance };
            let row = &cells[source as usize * 2 * times..][..2 * times];
            for ((sum, partial), value) in sums.iter_mut().zip(&mut partials).zip(row) {
                *sum += weight * value;
                *partial += slope * value;
            }
        }
        let mut last = [0.0; 2];
        for (sum, partial) in sums.chunks_exact(2).zip(partials.chunks_exact(2)) {
            if sum[1] > 0.0 {
                let mean = sum[0] / sum[1];
                last =
                    [mean, (partial[0] - mean * partial[1]) / sum[1]].map(|v| v / classes as f64);
            }
            out.push(last);
        }
    }
    out
}
