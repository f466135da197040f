use lakewire_catalog::Name;
use lakewire_error::Error;

/// Adds a hint at the nearest of `known`, if one is near enough to be what was meant.
pub(crate) fn with_near_name<'a>(
    error: Error,
    noun: &str,
    written: &Name,
    known: impl Iterator<Item = &'a Name>,
) -> Error {
    let written = written.folded();
    let most_edits = (written.chars().count() / 3).clamp(1, 3);
    let distances = known.map(|name| (strsim::osa_distance(&written, &name.folded()), name));
    match distances.filter(|(edits, _)| (1..=most_edits).contains(edits)).min_by_key(|(edits, _)| *edits) {
        Some((_, name)) => error.with_hint(format!("Perhaps you meant the {noun} \"{name}\".")),
        None => error,
    }
}
