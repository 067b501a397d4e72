//! Whole numbers in few bytes.
//!
//! A single number is a zigzag varint, as in Protobuf. A *table* is a list of blocks, each a count of rows and then their
//! columns, and ends with the count 0. A column is its least value and then, if there are several rows, a width in bits, a
//! power of 1,000 that divides each value's excess over the least, and those quotients, the lowest bit first.

use super::Malformed;

/// The most rows in a block. One far value widens only its own.
const ROWS: usize = 256;

#[inline]
pub(super) fn put(bytes: &mut Vec<u8>, number: i64) {
    let mut rest = (number << 1 ^ number >> 63) as u64;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

#[inline]
pub(super) fn take(bytes: &mut &[u8]) -> Result<i64, Malformed> {
    let mut zigzag = 0u64;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first().ok_or(Malformed)?;
        zigzag |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
        }
    }
    Err(Malformed)
}

#[derive(Default)]
pub(super) struct TableWriter<const COLUMNS: usize> {
    rows: Vec<[i64; COLUMNS]>,
    bytes: Vec<u8>,
}

impl<const COLUMNS: usize> TableWriter<COLUMNS> {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.bytes.clear();
    }

    #[inline]
    pub fn push(&mut self, row: [i64; COLUMNS]) {
        self.rows.push(row);
        if self.rows.len() == ROWS {
            self.write_block();
        }
    }

    pub fn finish(&mut self) -> &[u8] {
        if !self.rows.is_empty() {
            self.write_block();
        }
        put(&mut self.bytes, 0);
        &self.bytes
    }

    fn write_block(&mut self) {
        put(&mut self.bytes, self.rows.len() as i64);
        for column in 0..COLUMNS {
            let values = self.rows.iter().map(|row| row[column]);
            let first = self.rows[0][column];
            // Most events are no adoptions, and weigh one.
            if values.clone().all(|value| value == first) {
                put(&mut self.bytes, first);
                self.bytes.extend(if self.rows.len() > 1 { &[0, 0][..] } else { &[] });
                continue;
            }
            let bounds = |(least, most): (i64, i64), value: i64| (least.min(value), most.max(value));
            let (least, most) = values.clone().fold((i64::MAX, i64::MIN), bounds);
            put(&mut self.bytes, least);
            let (excesses, range) = (values.map(|value| value.wrapping_sub(least) as u64), most.abs_diff(least));
            // Each divisor is a constant, which makes its division a multiplication.
            match () {
                () if excesses.clone().all(|excess| excess % 1_000_000 == 0) => {
                    pack(&mut self.bytes, 2, range / 1_000_000, excesses.map(|excess| excess / 1_000_000))
                }
                () if excesses.clone().all(|excess| excess % 1_000 == 0) => {
                    pack(&mut self.bytes, 1, range / 1_000, excesses.map(|excess| excess / 1_000))
                }
                () => pack(&mut self.bytes, 0, range, excesses),
            }
        }
        self.rows.clear();
    }
}

#[inline]
fn pack(bytes: &mut Vec<u8>, power: u8, largest: u64, values: impl Iterator<Item = u64>) {
    let width = u64::BITS - largest.leading_zeros();
    bytes.extend([width as u8, power]);
    let (mut pending, mut filled) = (0u64, 0);
    for value in values {
        pending |= value << filled;
        filled += width;
        if filled >= 64 {
            bytes.extend(pending.to_le_bytes());
            filled -= 64;
            pending = value.unbounded_shr(width - filled);
        }
    }
    bytes.extend(&pending.to_le_bytes()[..filled.div_ceil(8) as usize]);
}

/// Passes on each row of the table at the start of `bytes`, and moves past it.
#[inline]
pub(super) fn read_table<const COLUMNS: usize>(
    bytes: &mut &[u8],
    mut each: impl FnMut([i64; COLUMNS]) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    let mut rows = Vec::new();
    loop {
        match take(bytes)? as usize {
            0 => return Ok(()),
            count @ ..=ROWS => rows.resize(count, [0; COLUMNS]),
            _ => return Err(Malformed),
        }
        for column in 0..COLUMNS {
            let least = take(bytes)?;
            let shape = if rows.len() == 1 { Some(&[0, 0][..]) } else { bytes.split_off(..2) };
            let Some(&[width @ ..=64, power @ ..=2]) = shape else { return Err(Malformed) };
            let (width, unit) = (u32::from(width), 1_000u64.pow(power.into()));
            let mut words = bytes.split_off(..(rows.len() * width as usize).div_ceil(8)).ok_or(Malformed)?.chunks(8);
            let (mut pending, mut filled) = (0u128, 0);
            for row in &mut rows {
                if filled < width {
                    let mut word = [0; 8];
                    word.iter_mut().zip(words.next().unwrap_or_default()).for_each(|(place, &byte)| *place = byte);
                    (pending, filled) = (pending | u128::from(u64::from_le_bytes(word)) << filled, filled + 64);
                }
                let quotient = (pending & ((1 << width) - 1)) as u64;
                (pending, filled) = (pending >> width, filled - width);
                row[column] = least.wrapping_add(quotient.wrapping_mul(unit) as i64);
            }
        }
        rows.iter().try_for_each(|&row| each(row))?;
    }
}
