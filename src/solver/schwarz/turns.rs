//! When each patch is swept, so that no two ranks smooth on one cell at once, and all have work in every turn.

use super::overlap::Overlap;
use crate::parallel::Shared;
use std::collections::{BTreeSet, HashMap};

/// A sweep has this many turns, unless fewer colours do or a patch finds none free.
const TURNS: usize = 6;
/// Turns are the bits of a number that travels as a double.
const MOST_TURNS: usize = 52;

/// The cells of a patch, and what it costs.
pub struct Extent {
    pub cells: Vec<usize>,
    pub load: usize,
}

/// The turn of each patch, and the number of turns, which is the same on all ranks. It is collective.
///
/// Ranks choose in the order of their colours, and leave the later ones what room they can: patches on the same cells
/// take the same turn. Those that touch no other rank's fill the turns evenly, in their order.
pub fn choose_turns(overlap: &Overlap, patches: &[Extent]) -> (Vec<usize>, usize) {
    let rivals = |patch: &Extent| patch.cells.iter().flat_map(|&cell| overlap.rivals(cell)).collect::<BTreeSet<_>>();
    let mut contested: Vec<_> = patches.iter().map(rivals).zip(0..).filter(|(rivals, _)| !rivals.is_empty()).collect();
    contested.sort_by_key(|(rivals, index)| (std::cmp::Reverse(rivals.len()), rivals.clone(), *index));

    let cells = overlap.cells.iter().enumerate().filter(|&(cell, _)| overlap.is_contested(cell));
    let shared =
        Shared::new(overlap.world, &cells.map(|(cell, names)| (names.cell, cell..cell + 1)).collect::<HashMap<_, _>>());
    let (mut own, mut taken) = (vec![0; overlap.cells.len()], vec![0; overlap.cells.len()]);
    let (mut turns, mut loads) = (vec![None; patches.len()], vec![0; overlap.colours.min(TURNS)]);
    let total: usize = patches.iter().map(|patch| patch.load).sum();
    let even = total.div_ceil(loads.len());
    for colour in 0..overlap.colours {
        for &(_, index) in contested.iter().filter(|_| colour == overlap.colour) {
            let turn = best_turn(&patches[index], [&own, &taken], &loads, even);
            loads.resize(loads.len().max(turn + 1), 0);
            (turns[index], loads[turn]) = (Some(turn), loads[turn] + patches[index].load);
            patches[index].cells.iter().for_each(|&cell| own[cell] |= 1 << turn);
        }
        shared.exchange(&mut taken, |cell, _| own[cell] as f64, |taken, other| taken | other as u64);
    }
    loads.resize(overlap.world.max([loads.len() as f64])[0] as usize, 0);

    // The level to which the others fill the turns that are below it.
    let mut level = total.div_ceil(loads.len());
    for _ in 0..loads.len() {
        let (above, count) =
            loads.iter().filter(|&&load| load > level).fold((0, 0), |(sum, count), load| (sum + load, count + 1));
        level = (total - above).div_ceil((loads.len() - count).max(1));
    }
    let mut next = 0;
    let mut fill = |load: usize| {
        while loads[next] + load / 2 >= level && next + 1 < loads.len() {
            next += 1;
        }
        loads[next] += load;
        next
    };
    let turns = turns.into_iter().zip(patches).map(|(turn, patch)| turn.unwrap_or_else(|| fill(patch.load))).collect();
    (turns, loads.len())
}

/// `masks` has for each cell the turns in which this rank smooths on it, and those in which others do.
fn best_turn(patch: &Extent, [own, taken]: [&[u64]; 2], loads: &[usize], even: usize) -> usize {
    let barred = patch.cells.iter().fold(0, |mask, &cell| mask | taken[cell]);
    let is_free = |turn: &usize| barred >> turn & 1 == 0;
    let merit = |&turn: &usize| {
        let has_room = loads[turn] + patch.load / 2 <= even;
        let overlap = patch.cells.iter().filter(|&&cell| has_room && own[cell] >> turn & 1 == 1).count();
        (overlap, std::cmp::Reverse(loads[turn]))
    };
    let best = (0..loads.len()).filter(is_free).max_by_key(merit);
    // If even the last were barred, two ranks would smooth there at once, which only costs iterations.
    best.or_else(|| (loads.len()..MOST_TURNS).find(is_free)).unwrap_or(MOST_TURNS - 1)
}
