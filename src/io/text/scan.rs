//! Looks at text eight bytes at a time. Cells are short and vary in length, so a loop over their
//! bytes would spend its time on mispredicted branches.

/// The bytes that are looked at together.
const WORD: usize = 8;

const fn each_byte(byte: u8) -> u64 {
    u64::from_le_bytes([byte; WORD])
}

/// Calls `found` with each place of the `byte`, in the whole words of `text`.
#[inline]
pub(super) fn find_all(byte: u8, text: &[u8], mut found: impl FnMut(usize)) {
    for (block, words) in text.as_chunks::<WORD>().0.chunks(WORD).enumerate() {
        let mut places = 0;
        for (index, &word) in words.iter().enumerate() {
            let (apart, low) = (u64::from_le_bytes(word) ^ each_byte(byte), each_byte(0x7f));
            let equal = !(((apart & low) + low) | apart | low);
            // The product gathers the bytes' flags in its highest byte.
            places |= ((equal >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56) << (WORD * index);
        }
        while places != 0 {
            found(block * WORD * WORD + places.trailing_zeros() as usize);
            places &= places - 1;
        }
    }
}

/// The number in the first `length` bytes of the `word`, if it is as plain as `-12.5`. One division
/// of exact numbers rounds as `str::parse` does.
#[inline(always)]
pub(super) fn plain_number(word: [u8; WORD], length: usize) -> Option<f64> {
    const TENS: [f64; WORD] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    let minus = usize::from(word[0] == b'-');
    if length <= minus || length > WORD || word[0] > b'9' {
        return None;
    }
    // The last digit goes to the highest byte, with zeros before the first.
    let unsigned = (u64::from_le_bytes(word) ^ each_byte(b'0')) >> (8 * minus);
    let (mut digits, mut decimals) = (unsigned << (8 * (WORD + minus - length)), 0);
    let others = (digits.wrapping_add(each_byte(0x80 - 10)) | digits) & each_byte(0x80);
    if others != 0 {
        let point = others.trailing_zeros() - 7;
        let is_point = (digits >> point) as u8 == b'.' ^ b'0';
        if !is_point || !others.is_power_of_two() || length == minus + 1 {
            return None;
        }
        let whole = digits & ((1 << point) - 1);
        digits = (digits & (!0xff << point)) | (whole << 8);
        decimals = 7 - point as usize / 8;
    }
    digits = digits.wrapping_mul(10).wrapping_add(digits >> 8) & 0x00ff_00ff_00ff_00ff;
    digits = digits.wrapping_mul(100).wrapping_add(digits >> 16) & 0x0000_ffff_0000_ffff;
    let size =
        f64::from(digits.wrapping_mul(10_000).wrapping_add(digits >> 32) as u32) / TENS[decimals];
    Some(f64::from_bits(size.to_bits() | (minus as u64) << 63))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{self, Rng};

    #[test]
    fn they_agree_with_the_standard_library() {
        let (mut random, mut numbers) = (random::stream(0, "scan", &[]), 0);
        let mut text = [0; 17 * WORD];
        let alphabet = b"0123456789001122999...--,/:e+ \x00\x80\xac\xff";
        for _ in 0..5000 {
            text.fill_with(|| alphabet[random.random_range(0..alphabet.len())]);
            let mut places = Vec::new();
            find_all(b',', &text, |place| places.push(place));
            assert!(places.into_iter().eq(memchr::memchr_iter(b',', &text)));
            for (&word, length) in text.as_chunks().0.iter().zip((0..=WORD).cycle()) {
                let cell = String::from_utf8_lossy(&word[..length]);
                let expected = cell.parse().ok().filter(|_| !cell.contains(['e', '+']));
                let found = plain_number(word, length);
                assert_eq!(
                    found.map(f64::to_bits),
                    expected.map(f64::to_bits),
                    "{cell}"
                );
                numbers += usize::from(found.is_some());
            }
        }
        assert!(numbers > 10_000);
    }
}
