//! Lets a test see all of a message's label, where its kind is not enough.

use super::*;

impl Tap {
    /// Frames these bytes, which must fit the framing and leave nothing waiting.
    pub fn frames(&mut self, side: usize, bytes: impl AsRef<[u8]>) -> Vec<Frame> {
        assert_eq!(self.framer.feed(side, bytes.as_ref(), 0, &mut self.flows), None);
        let frames = Vec::from(self.flows[side].truncate(0));
        assert_eq!(
            frames.iter().flat_map(Frame::bytes).copied().collect::<Vec<_>>(),
            bytes.as_ref()
        );
        frames
    }

    /// Lists the messages in these bytes as `[STREAM] KIND #TXN ! TEXT`, where `!` marks an error.
    pub fn labels(&mut self, side: usize, bytes: impl AsRef<[u8]>) -> Vec<String> {
        let describe = |label: Label| {
            let parts = [
                (label.stream != 0).then(|| format!("[{}]", label.stream)),
                Some(label.kind.into()),
                label.txn.map(|txn| format!("#{txn}")),
                label.is_error.then(|| "!".into()),
                label.text.filter(|text| !text.is_empty()),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        self.frames(side, bytes).into_iter().filter_map(|frame| frame.label).map(describe).collect()
    }
}

/// One of the labels begins with the first piece, and has the others after it in this order.
#[track_caller]
pub fn assert_has(labels: &[String], pieces: &[&str]) {
    let fits = |label: &String| {
        let rest = label.strip_prefix(pieces[0])?;
        pieces[1..].iter().try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)).map(drop)
    };
    assert!(labels.iter().any(|label| fits(label).is_some()), "no {pieces:?} in {labels:#?}");
}
