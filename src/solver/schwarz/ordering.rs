//! The symbolic factorisation of a patch: the order of its nodes, and the fronts that eliminate them.

use crate::parallel::Graph;
use crate::simd::LANES;

/// A ring of facets fills alike in any order, so only larger patches are worth ordering.
const RING: usize = 12;
/// A front costs about as much time as this many stored numbers, and so does this share of its own.
const OVERHEAD: usize = 150;
const SLACK: f64 = 0.05;

/// The nodes of one front.
#[derive(Default)]
pub struct Supernode {
    pub pivots: Vec<usize>,
    /// In the order of elimination.
    pub border: Vec<usize>,
    /// The fronts whose complements it takes.
    pub children: Vec<usize>,
}

/// The numbers that a front stores.
pub fn stored(pivots: usize, border: usize) -> usize {
    pivots * ((pivots + border).next_multiple_of(LANES) + border.next_multiple_of(LANES))
}

/// The fronts of a graph whose nodes have these widths. Each comes right after its descendants.
pub fn supernodes(neighbours: &[Vec<usize>], widths: &[usize]) -> Vec<Supernode> {
    let count = widths.len();
    let order = match count {
        ..=RING => (0..count).collect(),
        _ => Graph::new(count, |node| neighbours[node].iter().copied()).nested_dissection(),
    };
    let mut turns = vec![0; count];
    order.iter().enumerate().for_each(|(turn, &node)| turns[node] = turn);
    let width = |nodes: &[usize]| nodes.iter().map(|&node| widths[node]).sum::<usize>();

    let mut fronts: Vec<Supernode> = (0..count).map(|_| Supernode::default()).collect();
    let (mut roots, mut seen_by) = (Vec::new(), vec![usize::MAX; count]);
    for &node in &order {
        let mut children = std::mem::take(&mut fronts[node].children);
        let inherited = children.iter().flat_map(|&child| &fronts[child].border);
        let later = neighbours[node].iter().chain(inherited).copied().filter(|&other| turns[other] > turns[node]);
        let mut border: Vec<usize> =
            later.filter(|&other| std::mem::replace(&mut seen_by[other], node) != node).collect();
        border.sort_unstable_by_key(|&other| turns[other]);
        let (outside, mut front) = (width(&border), Supernode { pivots: vec![node], border, children: Vec::new() });
        children.sort_by_key(|&child| std::cmp::Reverse(fronts[child].border.len()));
        for child in children {
            let (own, its) = (width(&front.pivots), width(&fronts[child].pivots));
            let apart = stored(own, outside) + stored(its, width(&fronts[child].border));
            if stored(own + its, outside) <= apart + OVERHEAD + (SLACK * stored(its, outside) as f64) as usize {
                let child = std::mem::take(&mut fronts[child]);
                front.pivots.splice(..0, child.pivots);
                front.children.extend(child.children);
            } else {
                front.children.push(child);
            }
        }
        match front.border.first() {
            Some(&parent) => fronts[parent].children.push(node),
            None => roots.push(node),
        }
        fronts[node] = front;
    }
    in_postorder(fronts, roots, &mut turns)
}

fn in_postorder(mut fronts: Vec<Supernode>, mut stack: Vec<usize>, turns: &mut [usize]) -> Vec<Supernode> {
    let mut order = Vec::new();
    while let Some(front) = stack.pop() {
        order.push(front);
        stack.extend(&fronts[front].children);
    }
    let mut numbers = vec![0; fronts.len()];
    order.iter().rev().enumerate().for_each(|(number, &front)| numbers[front] = number);
    let mut sorted: Vec<Supernode> = order.iter().rev().map(|&front| std::mem::take(&mut fronts[front])).collect();
    sorted.iter().flat_map(|front| &front.pivots).enumerate().for_each(|(turn, &node)| turns[node] = turn);
    for front in &mut sorted {
        front.children.iter_mut().for_each(|child| *child = numbers[*child]);
        front.border.sort_unstable_by_key(|&node| turns[node]);
    }
    sorted
}
