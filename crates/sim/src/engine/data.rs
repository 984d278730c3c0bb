//! The bytes of keys and values.

use super::model::Key;
use super::{Fill, KeyStyle, Payload};
use crate::SimDisk;
use logstor::TableKind;
use std::rc::Rc;

/// Further into a large file there are mostly zeros.
const IMITATED_BLOCKS: usize = 256;

/// The key of a number.
pub fn key(style: KeyStyle, kind: TableKind, number: u16) -> Key {
    let n = usize::from(number);
    let bytes = match (kind, style) {
        (TableKind::Records, _) => u64::from(number).to_be_bytes().to_vec(),
        _ if number == 0 => Vec::new(),
        (_, KeyStyle::Short) if n % 7 == 0 && n < 256 => {
            [&[0xff][..], &vec![0; n / 7 % 16]].concat()
        }
        (_, KeyStyle::Short) if n % 7 == 3 && n < 256 => extreme_bytes(n / 7),
        (_, KeyStyle::Short) => number.to_string().into_bytes(),
        (_, KeyStyle::Long) => format!("{number:03}{}", "-".repeat(n * 37 % 300)).into_bytes(),
        (TableKind::Hashed, _) => {
            let token = [i64::MAX, i64::MIN + 1, 0, -1, 1 << 58][n % 5];
            key_of_token(token, number.into()).to_vec()
        }
        _ => [&[[0, 0x80, 0xff][n % 3]; 8][..], &number.to_be_bytes()].concat(),
    };
    Key::new(kind, &bytes)
}

/// A key that ends in the highest and lowest bytes, where the end of a range is easily got wrong.
fn extreme_bytes(number: usize) -> Vec<u8> {
    let digits = std::iter::successors(Some(number), |rest| (rest / 2).checked_sub(1));
    [1].into_iter().chain(digits.map(|digit| [0xff, 0][digit % 2])).collect()
}

/// The value of a payload.
pub fn value(Payload(size_bytes, fill, tag): Payload, disk: &SimDisk) -> Rc<[u8]> {
    let (size, mut word) = (size_bytes as usize, u64::from(tag));
    let mut bytes = Vec::with_capacity(size + 8);
    match fill {
        Fill::Zeros => bytes.extend(tag.to_le_bytes()),
        Fill::Noise => {
            while bytes.len() < size {
                word = word.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
                bytes.extend((word ^ word >> 29).to_le_bytes());
            }
        }
        Fill::Imitation => {
            // Shifted, so that some copies land on the alignment of a record.
            bytes.extend(&word.to_le_bytes()[..tag as usize % 8]);
            let path = format!("{}/ls_0-0-Data.db", super::driver::DIR);
            let blocks = |file_bytes: usize| (file_bytes / 4096).clamp(1, IMITATED_BLOCKS);
            let start = |file_bytes| tag as usize / 8 % blocks(file_bytes) * 4096;
            bytes.extend(disk.peek_part(path.as_ref(), start, size));
        }
    }
    bytes.resize(size, 0);
    bytes.into()
}

/// One of the 16-byte keys with this Murmur3 token, found by running the hash backwards.
fn key_of_token(token: i64, which: u64) -> [u8; 16] {
    const C1: u64 = 0x87c3_7b91_1142_53d5;
    const C2: u64 = 0x4cf5_ad43_2745_937f;
    let unshift = |word: u64| word ^ word >> 33;
    let unmix = |word| {
        let word = unshift(divide(unshift(word), 0xc4ce_b9fe_1a85_ec53));
        unshift(divide(word, 0xff51_afd7_ed55_8ccd))
    };
    let (low, high) = (unmix(which), unmix((token as u64).wrapping_sub(which)));
    let high = high.wrapping_sub(low);
    let (low, high) = (low.wrapping_sub(high) ^ 16, high ^ 16);
    let high = divide(high.wrapping_sub(0x3849_5ab5), 5).wrapping_sub(low).rotate_right(31);
    let low = divide(low.wrapping_sub(0x52dc_e729), 5).rotate_right(27);
    let low = divide(divide(low, C2).rotate_right(31), C1);
    let high = divide(divide(high, C1).rotate_right(33), C2);
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}

/// Undoes a wrapping multiplication by an odd number. Each Newton step doubles the right bits.
fn divide(product: u64, odd: u64) -> u64 {
    let step = |inverse: u64, _| inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
    product.wrapping_mul((0..5).fold(odd, step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colliding_keys_differ_and_share_their_token() {
        for kind in [TableKind::Hashed, TableKind::Ordered] {
            let [first, second] = [2, 17].map(|number| key(KeyStyle::Colliding, kind, number));
            assert_eq!(first.token, second.token);
            assert_ne!(first.bytes, second.bytes);
        }
    }
}
