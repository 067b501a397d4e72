//! Going back through the steps of a fold without keeping them all.

/// Gives each item, last first, with the fold of those before it. It folds twice and keeps about twice the square root of
/// the steps, where a table for each child of a hub would take its degree times the budget.
pub(super) fn prefixes_backwards<'a, T: Clone + 'a>(
    items: &'a [u32],
    start: T,
    step: impl Fn(&T, u32) -> T + 'a,
) -> impl Iterator<Item = (u32, T)> + 'a {
    let block = items.len().isqrt().max(64);
    let mut starts = vec![start];
    for part in items.chunks(block).take(items.len().saturating_sub(1) / block) {
        starts.push(part.iter().fold(starts[starts.len() - 1].clone(), |so_far, &item| step(&so_far, item)));
    }
    items.chunks(block).zip(starts).rev().flat_map(move |(part, start)| {
        let mut prefixes = vec![start];
        for (at, &item) in part[..part.len() - 1].iter().enumerate() {
            prefixes.push(step(&prefixes[at], item));
        }
        part.iter().copied().zip(prefixes).rev()
    })
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn every_prefix_comes_and_few_are_kept() {
        for length in [0, 1, 64, 65, 128, 10_000] {
            let (items, counted): (Vec<u32>, _) = ((0..length).collect(), Rc::new(()));
            let mut expected = (0..length).rev().map(|item| (item, (0..item).sum::<u32>()));
            for (item, (sum, _)) in
                prefixes_backwards(&items, (0, counted.clone()), |(sum, it), item| (sum + item, it.clone()))
            {
                assert_eq!(Some((item, sum)), expected.next());
                assert!(Rc::strong_count(&counted) <= 202);
            }
            assert_eq!(expected.next(), None);
        }
    }
}
