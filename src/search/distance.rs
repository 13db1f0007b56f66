//! How far a word that is spelt by ear lies from the right one.

/// An edit distance in half typos. A wrong vowel, `h`, double letter or like-sounding consonant costs
/// one. Any other edit, or a swap of two letters, costs two.
pub fn by_ear(typed: &[char], right: &[char]) -> usize {
    let is_vowel = |letter: char| matches!(letter, 'a' | 'e' | 'i' | 'o' | 'u' | 'y');
    let gap = |word: &[char], at: usize| {
        let is_slight = is_vowel(word[at]) || word[at] == 'h' || at > 0 && word[at - 1] == word[at];
        if is_slight { 1 } else { 2 }
    };
    let change = |one: char, other: char| match (one.min(other), one.max(other)) {
        _ if one == other => 0,
        ('c', 'k' | 's') | ('s', 'z') | ('v', 'w') => 1,
        _ if is_vowel(one) && is_vowel(other) => 1,
        _ => 2,
    };
    // For each start of `typed`, its distance from each start of `right`.
    let width = right.len() + 1;
    let mut table = vec![0; (typed.len() + 1) * width];
    (0..right.len()).for_each(|at| table[at + 1] = table[at] + gap(right, at));
    for (place, &letter) in typed.iter().enumerate() {
        let (above, row, extra) = (place * width, (place + 1) * width, gap(typed, place));
        table[row] = table[above] + extra;
        for (at, &other) in right.iter().enumerate() {
            let mut best = (table[above + at] + change(letter, other))
                .min(table[above + at + 1] + extra)
                .min(table[row + at] + gap(right, at));
            if place > 0 && at > 0 && (typed[place - 1], letter) == (other, right[at - 1]) {
                best = best.min(table[above - width + at - 1] + 2);
            }
            table[row + at + 1] = best;
        }
    }
    table.last().copied().unwrap_or_default()
}
