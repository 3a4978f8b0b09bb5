//! Gathers what the report shows while a history streams past, then writes the files.
//! Few events are kept, so a long run needs little memory.

use std::path::Path;

use indoubt_checkers::{Entry, Event, Findings, Header};

use crate::charts::Charts;
use crate::episode::Collector;
use crate::files::{Error, remove, save};
use crate::page::{Page, Parts};
use crate::{Context, diagram, story};

/// Every file that a report may write.
pub const FILES: [&str; 6] =
    ["report.html", "diagram.png", "total.png", "cycle.png", "latency.png", "throughput.png"];

/// The report of one run. Show it every entry in order, then [`write`](Self::write) it.
#[derive(Debug)]
pub struct Report {
    header: Header,
    page: Page,
    charts: Charts,
    collector: Collector,
}

impl Report {
    /// The findings come first, since they say which events to keep.
    pub fn about(header: &Header, findings: &Findings) -> Self {
        Self {
            charts: Charts::new(header, findings),
            collector: Collector::new(header, findings),
            header: header.clone(),
            page: Page::new(header, findings),
        }
    }

    /// Like [`Self::observe_entry`], but what a fault did is read from its name and wording, which
    /// works only for the faults of the first release.
    pub fn observe(&mut self, event: &Event) {
        self.add(event.clone().into());
    }

    pub fn observe_entry(&mut self, entry: &Entry) {
        self.add(entry.clone());
    }

    fn add(&mut self, entry: Entry) {
        self.page.observe(&entry.event);
        self.charts.observe(&entry.event);
        self.collector.observe(entry);
    }

    /// What led to the first violation, in a few sentences.
    pub fn story(&self, findings: &Findings) -> Vec<String> {
        let episode = self.collector.episode(findings);
        let story = story::tell(episode.as_ref(), &self.header, findings);
        story.into_iter().map(|sentence| sentence.text).collect()
    }

    /// Writes `report.html` and its pictures into the folder `dir`, which must exist.
    /// Any of [`FILES`] that this report does not have is removed, since it would be another run's.
    pub fn write(&self, findings: &Findings, context: &Context, dir: &Path) -> Result<(), Error> {
        let header = &self.header;
        let episode = self.collector.episode(findings);
        let episode = episode.as_ref();
        let story = story::tell(episode, header, findings);
        // A hunt's findings carry the hunt's seed, and the charts are of one trial.
        let mut of_trial = findings.clone();
        of_trial.seed = header.seed;
        let mut pictures = self.charts.pictures(header, &of_trial);
        pictures.extend(episode.map(|it| ("diagram", diagram::draw(it, &story, header, findings))));

        let [page_file, picture_files @ ..] = FILES;
        let parts =
            Parts { header, findings, context, episode, story: &story, pictures: &pictures };
        save(dir, page_file, self.page.render(&parts))?;
        for file in picture_files {
            match pictures.iter().find(|(name, _)| file.strip_suffix(".png") == Some(name)) {
                Some((_, picture)) => save(dir, file, picture.png())?,
                None => remove(dir.join(file))?,
            }
        }
        Ok(())
    }
}
