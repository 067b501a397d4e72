//! Sorting by a node's id. Ids are spread evenly, so one pass into buckets leaves little to compare.

/// Fewer items than this do not repay the pass.
const MIN_ITEMS: usize = if cfg!(test) { 4 } else { 128 };
/// The counts of this many buckets fit a fast cache.
const MAX_BUCKETS: usize = 1 << 16;

/// All the items of `lists`, in the order of their keys. Each key must start with the item's `id`.
#[inline]
pub(super) fn sorted<T: Copy, K: Ord>(lists: &[Vec<T>], id: impl Fn(&T) -> u64, key: impl Fn(&T) -> K) -> Vec<T> {
    let mut all = lists.concat();
    if all.len() < MIN_ITEMS {
        all.sort_unstable_by_key(key);
        return all;
    }
    let (least, most) = all.iter().fold((u64::MAX, 0), |(least, most), item| (least.min(id(item)), most.max(id(item))));
    let shift = ((most - least) / all.len().min(MAX_BUCKETS) as u64).checked_ilog2().map_or(0, |log| log + 1);
    let bucket = |item: &T| ((id(item) - least) >> shift) as usize;
    let mut ends = vec![0; ((most - least) >> shift) as usize + 1];
    all.iter().for_each(|item| ends[bucket(item)] += 1);
    let mut before = 0u32;
    for end in &mut ends {
        before += std::mem::replace(end, before);
    }
    for item in lists.iter().flatten() {
        let end = &mut ends[bucket(item)];
        all[*end as usize] = *item;
        *end += 1;
    }
    // Few items are out of order now, and only within their buckets.
    let mut at = 1;
    while at < all.len() {
        if key(&all[at - 1]) > key(&all[at]) {
            let its_bucket = bucket(&all[at]);
            let start = its_bucket.checked_sub(1).map_or(0, |earlier| ends[earlier] as usize);
            at = ends[its_bucket] as usize;
            all[start..at].sort_unstable_by_key(&key);
        }
        at += 1;
    }
    all
}

/// Empties a list of nodes' ids, each with a far end's. Returns each entry once, in order.
pub(super) fn take_sorted(edges: &mut Vec<(u64, u64)>) -> Vec<(u64, u64)> {
    let mut edges =
        sorted(&[std::mem::take(edges)], |edge| edge.0, |&(id, far)| u128::from(id) << 64 | u128::from(far));
    edges.dedup();
    edges
}

/// Of items in the order of their keys, takes off those up to the `wanted` key, and returns those that have it.
#[inline]
pub(super) fn next_run<'a, T, K: Ord>(items: &mut &'a [T], wanted: K, key: impl Fn(&T) -> K) -> &'a [T] {
    let rest = &items[items.iter().take_while(|item| key(item) < wanted).count()..];
    let run;
    (run, *items) = rest.split_at(rest.iter().take_while(|item| key(item) == wanted).count());
    run
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_sort_however_the_ids_are_spread() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for (count, shift) in (0..200).flat_map(|count| [0, 30, 60, 63].map(|shift| (count, shift))) {
            let mut item = |_| ((random.random::<u64>() >> shift).wrapping_sub(count % 2), random.random_range(0..5));
            let lists: [Vec<(u64, u8)>; 2] = [count, count / 3].map(|count| (0..count).map(&mut item).collect());
            let mut plain = lists.concat();
            plain.sort();
            assert_eq!(sorted(&lists, |item| item.0, |&item| item), plain);
        }
    }
}
