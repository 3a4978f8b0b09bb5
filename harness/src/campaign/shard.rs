//! One machine's part of a campaign: given as `I/N`, or by the scheduler that started us.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail};

pub const MOST_SHARDS: u64 = 10_000;
/// Further apart than the seeds that one hunt gives its trials.
const SEED_STRIDE: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shard {
    /// From 1.
    pub index: u32,
    pub count: u32,
}

impl Shard {
    fn new(index: u64, count: u64) -> Result<Self, String> {
        match (1..=count).contains(&index) && count <= MOST_SHARDS {
            true => Ok(Self { index: index as u32, count: count as u32 }),
            false => Err(format!(
                "there is no shard {index}/{count}: I runs from 1 to N, and N to {MOST_SHARDS}"
            )),
        }
    }

    /// A task of a Slurm job array, a pod of a Kubernetes indexed Job, or else the whole.
    pub fn from_environment(variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let number = |name: &str| {
            let Some(text) = variable(name) else { return Ok(None) };
            let number = text.trim().parse::<u64>().map(Some);
            number.with_context(|| format!("{name} is {text:?}, which is no number"))
        };
        let (index, count) = if let Some(id) = number("SLURM_ARRAY_TASK_ID")? {
            let task = |name: &str| {
                let name = format!("SLURM_ARRAY_TASK_{name}");
                number(&name)?.with_context(|| format!("{name} is not set; give --shard I/N"))
            };
            let (first, last, count) = (task("MIN")?, task("MAX")?, task("COUNT")?);
            // SLURM_ARRAY_TASK_STEP is 1 for a list such as 1,3,5, however it is spaced.
            let step = (last.saturating_sub(first) / count.saturating_sub(1).max(1)).max(1);
            let place = |id: u64| {
                id.checked_sub(first).filter(|past| past % step == 0).map(|past| past / step + 1)
            };
            match place(id).filter(|_| place(last) == Some(count)) {
                Some(index) => (index, count),
                None => bail!(
                    "this Slurm array's task numbers are not evenly spaced, so they name no shards; give --shard I/N"
                ),
            }
        } else if let Some(index) = number("JOB_COMPLETION_INDEX")? {
            let advice = "Kubernetes does not tell a pod how many there are: set INDOUBT_SHARDS to the Job's `completions`, or give --shard I/N";
            (index.saturating_add(1), number("INDOUBT_SHARDS")?.context(advice)?)
        } else {
            (1, 1)
        };
        Self::new(index, count).map_err(|error| anyhow!(error))
    }

    /// Tests are dealt round the shards. With more shards than tests, shards are dealt round the tests.
    pub fn tests(self, all: usize) -> Vec<usize> {
        let period = all.min(self.count as usize);
        (0..all).filter(|test| test % period == (self.index as usize - 1) % period).collect()
    }

    /// No two slices of any shards get the same one.
    pub fn seed(self, base: u64, slice: u64) -> u64 {
        let turn = slice * u64::from(self.count) + u64::from(self.index - 1);
        base.wrapping_add(turn.wrapping_mul(SEED_STRIDE))
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |(index, count): (&str, &str)| index.parse().ok().zip(count.parse().ok());
        let (index, count) =
            text.split_once('/').and_then(parse).ok_or("expected I/N, such as 1/4")?;
        Self::new(index, count)
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn shard(variables: &[(&str, &str)]) -> Result<String> {
        let value =
            |name: &str| Some(variables.iter().find(|(key, _)| name.ends_with(key))?.1.into());
        Shard::from_environment(value).map(|shard| shard.to_string())
    }

    #[test]
    fn schedulers_number_their_tasks_in_their_own_ways() {
        assert_eq!(shard(&[]).unwrap(), "1/1");
        assert_eq!(
            shard(&[("_ID", "0"), ("MIN", "0"), ("MAX", "3"), ("COUNT", "4")]).unwrap(),
            "1/4"
        );
        assert!(shard(&[("_ID", "2"), ("MIN", "1"), ("MAX", "7"), ("COUNT", "3")]).is_err());
        assert_eq!(shard(&[("INDEX", "1"), ("SHARDS", "2")]).unwrap(), "2/2");
        assert!(shard(&[("INDEX", "2"), ("SHARDS", "2")]).is_err());
        assert!(shard(&[("INDEX", "0")]).is_err());
    }

    /// What each task of a Slurm array that was given as a list takes.
    fn array(ids: &[u32]) -> Vec<Option<String>> {
        let [min, max, count] =
            [ids[0], ids[ids.len() - 1], ids.len() as u32].map(|number| number.to_string());
        let task = |id: &u32| {
            let id = id.to_string();
            shard(&[("_ID", &id), ("MIN", &min), ("MAX", &max), ("COUNT", &count), ("STEP", "1")])
                .ok()
        };
        ids.iter().map(task).collect()
    }

    #[test]
    fn an_evenly_spaced_list_of_tasks_is_a_shard_each() {
        assert_eq!(array(&[1, 5, 9]), ["1/3", "2/3", "3/3"].map(|it| Some(it.into())));
        assert_eq!(array(&[5]), [Some("1/1".into())]);
    }

    #[test]
    fn no_two_tasks_of_an_uneven_list_take_one_shard() {
        assert_eq!(array(&[0, 4, 5]), [None, None, None]);
        assert_eq!(array(&[1, 2, 5]), [Some("1/3".into()), None, Some("3/3".into())]);
    }

    #[test]
    fn shards_cover_every_test_and_share_no_seed() {
        for (count, all) in [(1, 3), (2, 5), (5, 2), (3, 3)] {
            let shards = (1..=count).map(|index| Shard { index, count });
            let tests: Vec<_> = shards.clone().flat_map(|shard| shard.tests(all)).collect();
            assert_eq!(tests.len(), all.max(count as usize));
            assert_eq!(tests.into_iter().collect::<HashSet<_>>().len(), all);
            let seeds = shards.flat_map(|shard| (0..9).map(move |slice| shard.seed(7, slice)));
            assert_eq!(seeds.collect::<HashSet<_>>().len(), 9 * count as usize);
        }
    }
}
