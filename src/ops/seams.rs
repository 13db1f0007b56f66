//! Where one of a role's signing certificates takes over from those before it.

use jiff::Timestamp;

use crate::wire::ReportedKey;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seam {
    pub from: Timestamp,
    pub to: Timestamp,
    /// Whether no certificate is in date during this time. Otherwise two overlap.
    pub is_gap: bool,
}

/// The signing certificates with their first and last moments, in order of role and then of time.
pub fn dated(keys: &[ReportedKey]) -> Vec<(Timestamp, Timestamp, &ReportedKey)> {
    let signing = keys.iter().filter(|key| key.signs());
    let mut dated: Vec<_> =
        signing.filter_map(|key| Some((key.not_before?, key.not_after?, key))).collect();
    dated.sort_by_key(|&(from, to, key)| (&key.role, from, to));
    dated
}

/// In order of time.
pub fn of(keys: &[ReportedKey]) -> Vec<Seam> {
    let mut seams = Vec::new();
    for role in dated(keys).chunk_by(|a, b| a.2.role == b.2.role) {
        let [(_, mut covered, _), ref later @ ..] = *role else { continue };
        for &(from, to, _) in later {
            seams.push(match covered < from {
                true => Seam { from: covered, to: from, is_gap: true },
                false => Seam { from, to: covered.min(to), is_gap: false },
            });
            covered = covered.max(to);
        }
    }
    seams.sort_unstable();
    seams.dedup();
    seams
}
