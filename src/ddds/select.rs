//! Choosing among the records of one name: by service, then order, then preference (§4.2.3).

use super::question::Question;
use super::rule::{Record, Rule};
use super::verdict::Verdict;

/// Strangers write the expressions, and each one tried is compiled.
const MAX_RULES_TRIED: usize = 100;

/// Judges the record sets of one look-up.
pub struct Selector<'a> {
    question: Question<'a>,
    tried: usize,
}

impl<'a> Selector<'a> {
    pub fn new(question: Question<'a>) -> Self {
        Self { question, tried: 0 }
    }

    /// Gives every record its verdict. Those taken come in the order in which to follow them.
    pub fn select<'r>(&mut self, records: &'r [Record]) -> Vec<(&'r Record, Verdict)> {
        let role = self.question.role();
        let mut verdicts = Vec::new();
        let mut candidates = Vec::new();
        for record in records {
            match Rule::parse(record, self.question) {
                Ok(rule) if role.is_none() || !is_typed(&rule) => candidates.push((record, rule)),
                Ok(rule) if rule.service.types.contains(&role) => candidates.push((record, rule)),
                Ok(_) => verdicts.push((record, Verdict::OtherRole)),
                Err(verdict) => verdicts.push((record, verdict)),
            }
        }

        // With a role, its own rule wins a tie. Without one, typed rules are the last resort.
        let is_last_resort = |rule: &Rule<'_>| role.is_none() && is_typed(rule);
        candidates.sort_by_key(|(record, rule)| {
            (is_last_resort(rule), record.order, record.preference, !is_typed(rule), *record)
        });
        let mut matched = None;
        for (record, rule) in candidates {
            let verdict = match matched {
                Some((false, _)) if is_last_resort(&rule) => Verdict::Typed,
                Some((_, order)) if order != record.order => Verdict::Shadowed(order),
                _ => self.try_rule(&rule),
            };
            // §4.2.1.3: a protocol that is not supported does not end the search.
            if matches!(&verdict, Verdict::Taken(lead) if lead.is_usable()) {
                matched = Some((is_last_resort(&rule), record.order));
            }
            verdicts.push((record, verdict));
        }
        verdicts.sort_by_key(|(record, _)| (record.order, record.preference));
        verdicts
    }

    fn try_rule(&mut self, rule: &Rule<'_>) -> Verdict {
        if self.tried == MAX_RULES_TRIED {
            return Verdict::Unsupported("one look-up tries at most 100 rules");
        }
        self.tried += 1;
        match rule.apply(self.question) {
            Ok(lead) => lead.map_or(Verdict::NoMatch, Verdict::Taken),
            Err(why) => Verdict::Malformed(why),
        }
    }
}

fn is_typed(rule: &Rule<'_>) -> bool {
    !rule.service.types.is_empty()
}
