//! The sizes that the data files can have together, in segments.

use logstor_format::Geometry;

/// The reserves, and room for the log and for one segment of cold records. With the default sizes
/// that is under 1 MiB, ledger and all.
pub const FIRST_STEP: u32 = 7;
/// From here the first file doubles.
const SECOND_STEP: u32 = 16;

/// Whole files, below one file some steps of a short one, and perhaps the size limit itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ladder {
    per_file: u32,
    has_steps: bool,
    top: Option<u32>,
}

impl Ladder {
    /// Version 1 knows no short file.
    pub fn new(geometry: Geometry, may_be_short: bool) -> Self {
        let per_file = geometry.segments_per_file();
        Self { per_file, has_steps: may_be_short && per_file > FIRST_STEP + 1, top: None }
    }

    /// Lets the last file end at exactly this size, so that all of a limit can be used.
    pub fn with_top(self, segments: u32) -> Self {
        Self { top: (self.has_steps && segments > FIRST_STEP).then_some(segments), ..self }
    }

    pub fn has_steps(self) -> bool {
        self.has_steps
    }

    fn steps(self) -> impl Iterator<Item = u32> {
        let doubling = std::iter::successors(Some(SECOND_STEP), |step| step.checked_mul(2));
        [FIRST_STEP]
            .into_iter()
            .chain(doubling)
            .take_while(move |&it| self.has_steps && it < self.per_file)
    }

    /// The smallest size that is not below `segments`, nor nothing.
    pub fn at_least(self, segments: u32) -> u32 {
        let whole = segments.max(1).next_multiple_of(self.per_file);
        let others = self.steps().chain(self.top).filter(|&size| size >= segments);
        others.fold(whole, u32::min)
    }

    /// The largest size that is not above `segments`, which may be nothing.
    pub fn at_most(self, segments: u32) -> u32 {
        let others = self.steps().chain(self.top).filter(|&size| size <= segments);
        others.fold(segments - segments % self.per_file, u32::max)
    }

    pub fn above(self, segments: u32) -> u32 {
        self.at_least(segments + 1)
    }

    pub fn below(self, segments: u32) -> u32 {
        self.at_most(segments.saturating_sub(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rungs(segments_per_file: u64, may_be_short: bool) -> Vec<u32> {
        let geometry = Geometry::new(4096, 4096 * segments_per_file).unwrap();
        let ladder = Ladder::new(geometry, may_be_short);
        let up =
            Vec::from_iter(std::iter::successors(Some(0), |&it| Some(ladder.above(it))).take(9));
        assert!(up.windows(2).all(|pair| ladder.below(pair[1]) == pair[0]), "{up:?}");
        up
    }

    #[test]
    fn a_limit_is_one_more_size() {
        let ladder = Ladder::new(Geometry::new(4096, 4096 * 256).unwrap(), true).with_top(480);
        assert_eq!([256, 480].map(|it| ladder.above(it)), [480, 512]);
        assert_eq!([512, 480].map(|it| ladder.below(it)), [480, 256]);
    }

    #[test]
    fn a_first_file_of_some_size_grows_in_steps_unless_the_version_forbids() {
        assert_eq!(rungs(256, true), [0, 7, 16, 32, 64, 128, 256, 512, 768]);
        assert_eq!(rungs(48, true)[..6], [0, 7, 16, 32, 48, 96]);
        assert_eq!(rungs(8, true)[..3], [0, 8, 16]);
        assert_eq!(rungs(256, false)[..3], [0, 256, 512]);
    }
}
