//! One order of all elements, the rarest first.

/// The share of the memory that the counts may take, as a divisor. With fewer slots than elements, a template stands
/// out only once more pages have it than there are elements to a slot.
const MEMORY_SHARE: usize = 8;
/// The low bits of a rank are its element's high ones, which break ties.
const TIE_BITS: u32 = u64::BITS - u16::BITS;

/// How many rows have each element, or more: elements share slots.
pub(super) struct Rarity {
    /// A power of two of them.
    counts: Vec<u16>,
    /// The rows that must have an element for it to be of use.
    least_count: u16,
}

impl Rarity {
    /// Where rows are joined with each other, an element that only one has leads nowhere.
    pub fn new(elements: usize, is_self_join: bool, memory: usize) -> Self {
        let affordable = memory / MEMORY_SHARE / size_of::<u16>();
        let slots = 1 << elements.clamp(1 << 16, affordable).ilog2();
        Self { counts: vec![0; slots], least_count: if is_self_join { 2 } else { 1 } }
    }

    #[inline]
    fn slot(&self, element: u64) -> usize {
        element as usize & (self.counts.len() - 1)
    }

    pub fn count(&mut self, elements: &[u64]) {
        for &element in elements {
            let slot = self.slot(element);
            self.counts[slot] = self.counts[slot].saturating_add(1);
        }
    }

    /// What the order sorts by.
    #[inline]
    pub fn rank(&self, element: u64) -> u64 {
        u64::from(self.counts[self.slot(element)]) << TIE_BITS | element >> u16::BITS
    }

    pub fn sorted_ranks(&self, elements: &[u64]) -> Vec<u64> {
        let mut ranks: Vec<u64> = elements.iter().map(|&element| self.rank(element)).collect();
        ranks.sort_unstable();
        ranks
    }

    /// Those of the first `len` elements that are of use, each after its position. Only their high bits are kept.
    pub fn prefix(&self, elements: &[u64], len: usize) -> impl Iterator<Item = (usize, u64)> + use<> {
        let mut ranks: Vec<u64> = elements.iter().map(|&element| self.rank(element)).collect();
        ranks.retain(|rank| rank >> TIE_BITS >= self.least_count.into());

        let useless = elements.len() - ranks.len();
        let wanted = len.saturating_sub(useless);
        if (1..ranks.len()).contains(&wanted) {
            ranks.select_nth_unstable(wanted);
        }
        ranks.truncate(wanted);
        ranks.sort_unstable();
        (useless..).zip(ranks.into_iter().map(|rank| rank << u16::BITS))
    }
}
