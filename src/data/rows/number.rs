//! Numbers as people and spreadsheets write them: grouped, with a currency, or as percentages.

use crate::data::settings::Mark;

const CURRENCIES: [&str; 40] = [
    "US$", "HK$", "NZ$", "R$", "A$", "C$", "$", "€", "£", "¥", "￥", "₹", "₩", "₽", "₺", "₪", "zł",
    "Kč", "kr.", "kr", "Rs.", "Rs", "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "AUD", "CAD",
    "NZD", "SEK", "NOK", "DKK", "PLN", "BRL", "MXN", "ZAR", "KRW",
];
pub(super) const PERCENT: &str = "%";

/// A cell that is a number under at least one decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Written {
    by_point: Option<f64>,
    by_comma: Option<f64>,
    /// A currency, or [`PERCENT`], which has already divided the value by 100.
    pub unit: Option<&'static str>,
}

impl Written {
    pub fn of(cell: &str) -> Option<Self> {
        // East Asian keyboards give the characters of ASCII at full width.
        let is_wide = |it: char| ('！'..='～').contains(&it);
        if cell.len() <= 64 && cell.contains(is_wide) {
            let narrow = |it| char::from_u32(it as u32 - 0xfee0 * u32::from(is_wide(it)));
            return Self::of(&String::from_iter(cell.chars().filter_map(narrow)));
        }
        if cell.len() > 64 || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        // These keep a spreadsheet from changing a cell.
        let formula = cell.strip_prefix("=\"").and_then(|it| it.strip_suffix('"'));
        let cell = formula.or(cell.strip_prefix('\'')).unwrap_or(cell);
        let bracketed = cell.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let (text, mut signs) = (bracketed.unwrap_or(cell), usize::from(bracketed.is_some()));
        let text = without_sign(text.trim(), &mut signs);
        let leads_with_dollar =
            text.starts_with(['$', '£', '¥', '₹', '₩']) || text.starts_with("US$");
        let (text, unit) = without_unit(text);
        let inner = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        signs += usize::from(inner.is_some());
        let text = without_sign(inner.unwrap_or(text), &mut signs);
        let read = |mark| {
            let size = unsigned(text, mark, if unit == Some(PERCENT) { -2 } else { 0 })?;
            Some(if signs == 1 { -size } else { size })
        };
        let by_point = read(Mark::Point);
        // No price after such a sign has three decimals behind a comma.
        let is_grouped = leads_with_dollar && by_point.is_some() && text.contains(',');
        let by_comma = read(Mark::Comma).filter(|_| !is_grouped);
        (signs <= 1 && by_point.or(by_comma).is_some()).then_some(Self {
            by_point,
            by_comma,
            unit,
        })
    }

    /// The only mark under which it is a number.
    pub fn shows(self) -> Option<Mark> {
        match (self.by_point, self.by_comma) {
            (Some(_), None) => Some(Mark::Point),
            (None, Some(_)) => Some(Mark::Comma),
            _ => None,
        }
    }

    /// As `1.656` and `1,656` are.
    pub fn is_ambiguous(self) -> bool {
        self.shows().is_none() && self.by_point != self.by_comma
    }

    /// The `mark` matters only to an ambiguous number.
    pub fn value(self, mark: Mark) -> f64 {
        let value = match mark {
            Mark::Point => self.by_point.or(self.by_comma),
            Mark::Comma => self.by_comma.or(self.by_point),
        };
        value.unwrap_or_default()
    }
}

/// Counts the `minuses` that it takes off. Accounts put one behind the number.
fn without_sign<'a>(text: &'a str, minuses: &mut usize) -> &'a str {
    let minus = ['-', '−', '–'];
    let rest = text.strip_prefix(minus).or(text.strip_suffix(minus));
    *minuses += usize::from(rest.is_some());
    rest.or(text.strip_prefix('+')).unwrap_or(text).trim()
}

fn without_unit(text: &str) -> (&str, Option<&'static str>) {
    if let [b'0'..=b'9'] | [b'0'..=b'9', .., b'0'..=b'9'] = text.as_bytes() {
        return (text, None);
    }
    let strip = |unit: &'static str| {
        let rest = text.strip_suffix(unit).or(text.strip_prefix(unit))?;
        // A code such as CAD12 has no space in it.
        let is_code =
            unit.len() == 3 && unit.bytes().all(|it| it.is_ascii_uppercase()) || unit == "Rs";
        if is_code && rest.bytes().all(|it| it.is_ascii_digit()) {
            return None;
        }
        Some((rest.trim(), Some(unit)))
    };
    let mut units = CURRENCIES.into_iter().chain([PERCENT]);
    units.find_map(strip).unwrap_or((text, None))
}

/// The number times ten to the `shift`, rounded once.
fn unsigned(text: &str, mark: Mark, shift: i32) -> Option<f64> {
    let (decimal, other) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let (digits, power) = text.split_once(['e', 'E', 'D']).unwrap_or((text, "0"));
    // Fortran's exponent has a sign, and a code such as 3D4 has none.
    if text.contains('D') && !power.starts_with(['+', '-']) {
        return None;
    }
    let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));
    let groups = || whole.split(|it: char| it == other || it.is_whitespace() || "'’".contains(it));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let last = groups().count() - 1;
    // India groups in twos before the last three.
    let fits = |(place, group): (usize, &str)| match place {
        0 => (1..=3).contains(&group.len()) && !group.starts_with('0'),
        _ => group.len() == 3 || group.len() == 2 && place < last && mark == Mark::Point,
    };
    let is_sound = is_digits(fraction) && groups().all(is_digits);
    if !is_sound || last > 0 && !groups().enumerate().all(fits) {
        return None;
    }
    let power = power.parse::<i32>().ok()?.checked_add(shift)?;
    let plain = format!("{}.{fraction}e{power}", String::from_iter(groups()));
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_that_shows_its_mark_is_read_under_either() {
        for (cell, value) in [
            ("$84,835.00", 84835.0),
            ("-$1,234.5", -1234.5),
            ("$67,349", 67349.0),
            ("$-0.5", -0.5),
            ("($3.25)", -3.25),
            ("$ (3.25)", -3.25),
            ("1.234,50 €", 1234.5),
            ("1\u{202f}234,5", 1234.5),
            ("CHF 1'234.50", 1234.5),
            ("12,34,567", 1_234_567.0),
            ("1.234.567", 1_234_567.0),
            ("0,125", 0.125),
            ("−1,5E-3", -0.0015),
            ("2.5-", -2.5),
            ("=\"12\"", 12.0),
            ("1.5D+02", 150.0),
            ("－１．３２", -1.32),
            ("5.7%", 0.057),
            ("12 %", 0.12),
        ] {
            let values =
                [Mark::Point, Mark::Comma].map(|mark| Written::of(cell).unwrap().value(mark));
            assert_eq!(values, [value; 2], "{cell}");
        }
    }

    #[test]
    fn three_digits_after_one_mark_are_ambiguous_and_other_cells_no_numbers() {
        let written = Written::of("1,656").unwrap();
        assert!(written.is_ambiguous());
        let values = [Mark::Point, Mark::Comma].map(|mark| written.value(mark));
        assert_eq!(values, [1656.0, 1.656]);
        for cell in [
            "1,2,3", "31.1.24", "2024-01", "--1", "$", "1e999", "5 kg", "CAD12", "3D4", "1 2",
            "e5", ".",
        ] {
            assert_eq!(Written::of(cell), None, "{cell}");
        }
    }
}
