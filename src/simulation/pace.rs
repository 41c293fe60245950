//! The time that a run has left, once that can be told.
//!
//! Its first steps are often hundreds of times shorter than the later ones. So the pace is that of the later half of the
//! time spent, and it counts only if the quarter before that agrees, or if much of the job is done.

use std::collections::VecDeque;

/// The largest ratio of two paces that agree.
const AGREEMENT: f64 = 1.5;
/// Short steps may keep an even pace too. So it must have lasted for this share of the job, or for so many seconds.
const FAIR_SHARE: f64 = 0.03;
const FAIR_TIME: f64 = 600.0;
/// From this share on there is an estimate at any pace.
const MUCH: f64 = 0.25;
/// Each mark is this many times as late as the one before it, so that only a few are kept.
const SPACING: f64 = 1.1;
const ROOM: usize = 32;

#[derive(Clone, Copy)]
struct Mark {
    seconds: f64,
    done: f64,
}

pub struct Pace {
    /// What earlier jobs did.
    start: Option<f64>,
    /// From the last one in the first quarter of the time on.
    marks: VecDeque<Mark>,
}

impl Default for Pace {
    fn default() -> Self {
        Self { start: None, marks: VecDeque::with_capacity(ROOM) }
    }
}

impl Pace {
    /// Notes that this share is `done` after so many `seconds`.
    pub fn seconds_left(&mut self, seconds: f64, done: f64) -> Option<f64> {
        let (start, now) = (*self.start.get_or_insert(done), Mark { seconds, done });
        while self.marks.get(1).is_some_and(|mark| mark.seconds <= 0.25 * seconds) {
            self.marks.pop_front();
        }
        if self.marks.back().is_none_or(|last| seconds > SPACING * last.seconds) {
            self.marks.push_back(now);
        }
        let (early, middle) = (self.marks[0], *self.marks.iter().rfind(|mark| mark.seconds <= 0.5 * seconds)?);
        let pace = |from: Mark, to: Mark| (to.done - from.done) / (to.seconds - from.seconds);
        let (latest, share) = (pace(middle, now), (done - start) / (1.0 - start));
        let is_even = (AGREEMENT.recip()..AGREEMENT).contains(&(pace(early, middle) / latest));
        let is_telling = share >= MUCH || (is_even && (share >= FAIR_SHARE || seconds >= FAIR_TIME));
        (is_telling && latest > 0.0).then(|| (1.0 - done) / latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each second's estimate, over the true time left.
    fn ratios(length: u32, done: impl Fn(f64) -> f64) -> Vec<Option<f64>> {
        let (mut pace, end) = (Pace::default(), f64::from(length));
        let ratio = |seconds: f64| pace.seconds_left(seconds, done(seconds)).map(|left| left / (end - seconds));
        let ratios = (0..length).map(f64::from).map(ratio).collect();
        assert!(pace.marks.len() < ROOM);
        ratios
    }

    #[test]
    fn a_slow_start_gives_no_estimate() {
        // For two minutes it goes at a pace that would take 195 hours, and it ends after 40 minutes.
        let crawl = 120.0 / (195.0 * 3600.0);
        let done = |t: f64| if t < 120.0 { crawl * t / 120.0 } else { crawl + (1.0 - crawl) * (t - 120.0) / 2280.0 };
        let ratios = ratios(2400, done);
        assert!(ratios[..120].iter().all(Option::is_none) && ratios[480..].iter().all(Option::is_some));
        assert!(ratios.iter().flatten().all(|ratio| (0.99..1.2).contains(ratio)));
    }

    #[test]
    fn an_even_pace_gives_the_right_one_early_on() {
        for (length, start, from) in [(100, 0.0, 4), (100, 0.9, 4), (200_000, 0.0, 600)] {
            let ratios = ratios(length, |seconds| start + (1.0 - start) * seconds / f64::from(length));
            assert!(ratios[from..].iter().all(|ratio| ratio.is_some_and(|ratio| (ratio - 1.0).abs() < 1e-6)));
        }
    }
}
