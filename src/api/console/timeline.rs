//! An entity's signing certificates on one axis, with the gaps and overlaps between them.

use jiff::Timestamp;

use crate::ops::seams;
use crate::wire::ReportedKey;

const DAY: i64 = 86_400;

/// `now`, and each span's `x` and `width`, are percentages of the axis.
pub struct Timeline {
    pub from: Timestamp,
    pub to: Timestamp,
    pub now: f64,
    pub bars: Vec<Bar>,
    pub seams: Vec<Seam>,
}

pub struct Bar {
    pub key: ReportedKey,
    pub span: Span,
    pub has_ended: bool,
}

pub struct Seam {
    pub is_gap: bool,
    pub span: Span,
}

pub struct Span {
    pub from: Timestamp,
    pub to: Timestamp,
    pub x: f64,
    pub width: f64,
}

impl Bar {
    /// A gap is drawn on every bar, and an overlap only on the bars that cover it.
    pub fn shows(&self, Seam { is_gap, span }: &Seam) -> bool {
        *is_gap || self.span.from <= span.from && span.to <= self.span.to
    }
}

impl Timeline {
    /// None without a signing certificate.
    pub fn of(keys: &[ReportedKey], now: Timestamp) -> Option<Self> {
        let (dated, seams) = (seams::dated(keys), seams::of(keys));
        // Certificates last for decades, so the axis takes in only the present, the seams, and the first end.
        let first_end = dated.iter().map(|it| it.1).min()?;
        let points = || {
            seams
                .iter()
                .flat_map(|it| [it.from, it.to])
                .chain([now, first_end])
                .map(Timestamp::as_second)
        };
        let (first, last) = (points().min()?, points().max()?);
        let margin = ((last - first) / 4).max(14 * DAY);
        let (first, last) = (first - margin, last + margin);
        let place = |time: Timestamp| {
            (time.as_second().clamp(first, last) - first) as f64 * 100.0 / (last - first) as f64
        };
        // The least width keeps even an hour visible.
        let span =
            |from, to| Span { from, to, x: place(from), width: (place(to) - place(from)).max(0.6) };
        Some(Self {
            from: Timestamp::from_second(first).unwrap_or(Timestamp::MIN),
            to: Timestamp::from_second(last).unwrap_or(Timestamp::MAX),
            now: place(now),
            bars: dated
                .iter()
                .map(|&(from, to, key)| Bar {
                    key: key.clone(),
                    span: span(from, to),
                    has_ended: to <= now,
                })
                .collect(),
            seams: seams
                .iter()
                .map(|&seams::Seam { from, to, is_gap }| Seam { is_gap, span: span(from, to) })
                .collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_and_an_overlap_are_told_apart_within_each_role() {
        let day = |number: i64| Timestamp::from_second(number * DAY).unwrap();
        let key = |(role, from, to): (&str, i64, i64)| ReportedKey {
            role: role.into(),
            usage: "signing".into(),
            sha256: String::new(),
            subject: None,
            not_before: Some(day(from)),
            not_after: Some(day(to)),
        };
        let keys =
            [("idp", 90, 200), ("sp", 150, 9999), ("idp", 0, 100), ("idp", 210, 300)].map(key);
        let timeline = Timeline::of(&keys, day(95)).unwrap();
        let seams: Vec<_> =
            timeline.seams.iter().map(|it| (it.is_gap, it.span.from, it.span.to)).collect();
        assert_eq!(seams, [(false, day(90), day(100)), (true, day(200), day(210))]);
        assert_eq!((timeline.from, timeline.to), (day(60), day(240)));
        assert!(Timeline::of(&[], day(0)).is_none());
    }
}
