//! Numbers with a decimal point or a decimal comma. Thousands separators are never guessed at.

pub fn parse(cell: &str, decimal: char) -> Option<f64> {
    let other = if decimal == '.' { ',' } else { '.' };
    if cell.contains(other) {
        return None;
    }
    cell.replace(decimal, ".").replace('\u{2212}', "-").parse().ok().filter(|value: &f64| value.is_finite())
}

/// With either mark. `0,` is a cell that was split at the wrong place.
pub fn is_number(cell: &str) -> bool {
    parse(cell, '.').or_else(|| parse(cell, ',')).is_some() && !cell.ends_with(',') && !cell.starts_with(',')
}

/// The mark in a number such as `1,250`, which may as well be a thousand times larger.
fn doubtful_mark(cell: &str) -> Option<char> {
    let (whole, part) = cell.trim_start_matches(['-', '+', '\u{2212}']).split_once(['.', ','])?;
    let is_group = part.len() == 3 && part.bytes().all(|byte| byte.is_ascii_digit());
    (is_group && (1..=3).contains(&whole.len()) && !whole.starts_with('0'))
        .then(|| if cell.contains(',') { ',' } else { '.' })
}

/// The decimal mark of a column, as its first number that leaves no doubt has it.
pub fn decimal_mark<'a>(cells: impl Iterator<Item = &'a str>) -> Option<char> {
    let mut clear = cells.filter(|cell| is_number(cell) && doubtful_mark(cell).is_none());
    clear.find_map(|cell| cell.chars().find(|character| matches!(character, '.' | ',')))
}
