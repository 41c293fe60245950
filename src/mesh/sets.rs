//! Disjoint sets of numbers. Each goes by its lowest member.

pub struct Sets(Vec<u32>);

impl Sets {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    pub fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] as usize != member {
            self.0[member] = self.0[self.0[member] as usize];
            member = self.0[member] as usize;
        }
        member
    }

    pub fn join(&mut self, first: usize, second: usize) {
        let (first, second) = (self.find(first), self.find(second));
        self.0[first.max(second)] = first.min(second) as u32;
    }

    /// The set of each member, numbered from 0, and how many sets there are.
    pub fn numbered(mut self) -> (Vec<usize>, usize) {
        let (mut numbers, mut count) = (vec![0; self.0.len()], 0);
        for member in 0..numbers.len() {
            let lowest = self.find(member);
            numbers[member] = if lowest == member { count } else { numbers[lowest] };
            count += usize::from(lowest == member);
        }
        (numbers, count)
    }
}
