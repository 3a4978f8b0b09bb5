//! The disk layer, seen from real processes that write, sync and lose power.

mod bounds;
mod copies;
mod databases;
mod errors;
mod mapped;
mod model;
mod names;
mod outside;
mod power;
mod rig;
#[path = "../runner/mod.rs"]
mod runner;
mod signals;

use runner::trials;

fn main() {
    let mut trials = trials![
        databases::sqlite_keeps_its_commits_across_200_power_losses,
        databases::sqlite_without_syncs_loses_commits,
        model::random_calls_keep_what_was_synced_and_lose_the_rest,
        power::unsynced_data_survives_a_kill_but_not_a_later_power_loss,
        power::a_static_program_loses_what_it_did_not_sync,
        power::a_direct_write_lasts_once_it_is_synced,
        power::a_direct_overwrite_lasts_once_any_file_is_synced,
        power::a_preallocated_log_keeps_its_synced_records,
        power::tail_and_torn_leave_a_part,
        power::a_write_within_one_sector_lands_whole_or_not_at_all,
        power::a_refused_truncation_loses_no_synced_data,
        power::a_refused_sync_saves_nothing,
        power::files_are_followed_through_links_but_not_out_of_the_folder,
        power::a_kill_before_a_sync_loses_the_write_and_one_after_keeps_it,
        power::a_held_sync_holds_up_no_other_thread,
        power::synchronous_appends_survive_beside_plain_ones,
        power::cost_follows_the_bytes_changed,
        power::a_thousand_unsynced_files_need_few_descriptors,
        power::asynchronous_io_is_refused,
        power::a_missing_program_is_reported,
        power::a_restored_file_keeps_its_owner_and_mode,
        mapped::stores_are_lost_however_the_mapping_was_made,
        mapped::msync_saves_only_its_pages,
        mapped::msync_saves_the_length_that_its_pages_need,
        mapped::a_mapping_is_followed_across_a_synchronous_write,
        mapped::stores_survive_a_kill_and_a_sync_by_the_next_life_saves_them,
        mapped::a_synchronous_change_to_a_mapped_file_is_kept_even_as_the_last_call,
        mapped::a_mapping_is_followed_under_whatever_name_is_left,
        mapped::a_file_made_writable_before_it_has_a_name_is_kept_and_named,
        mapped::a_mapping_that_cannot_be_stored_to_is_never_copied,
        mapped::a_file_in_memory_that_is_taken_for_persistent_memory_is_kept_and_named,
        copies::a_copy_of_all_that_is_left_is_lost_from_a_large_file,
        copies::a_splice_that_waits_across_a_sync_is_lost,
        copies::a_reflink_is_lost_unless_it_is_synced,
        copies::no_mode_of_fallocate_lasts_until_it_is_synced,
        copies::a_shift_of_contents_lands_whole_or_not_at_all,
        bounds::a_file_past_a_bound_is_named_until_it_is_synced,
        bounds::a_mapped_file_past_its_bound_is_named_until_a_later_life_syncs_it,
        bounds::what_a_failed_sync_could_not_lose_is_named,
        bounds::names_past_their_bound_are_named_until_their_folder_is_synced,
        outside::state_is_found_however_it_is_written_and_read,
        outside::state_stays_found_after_later_lives_and_power_losses,
        outside::logs_and_scratch_are_not_state,
        outside::a_file_that_each_start_writes_is_not_state_even_if_written_late,
        errors::a_write_fails_once_and_only_while_the_guard_lives,
        errors::what_a_failed_sync_covered_is_saved_only_if_written_again,
        signals::a_pause_stops_the_other_threads_while_the_main_one_is_held,
        signals::an_interrupted_sync_keeps_its_data_and_the_error_hits_the_next,
        names::a_name_lasts_once_its_folder_is_synced,
        names::a_replaced_file_returns_without_its_unsynced_writes,
        names::undoing_an_earlier_step_never_loses_a_durable_one,
    ];
    // These need the packages etcd-server, mariadb-server and python3-pymysql.
    let with_servers = trials![
        databases::etcd_loses_commits_only_without_syncs,
        databases::mariadb_loses_commits_only_without_syncs,
    ];
    trials.extend(with_servers.into_iter().map(|trial| trial.with_ignored_flag(true)));
    runner::run(trials);
}

/// How many random cases a test tries.
fn seeds(usual: u64) -> u64 {
    std::env::var("INDOUBT_TEST_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}
