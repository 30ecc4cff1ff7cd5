//! What takes the place of `schedule.rs` under shuttle, which then chooses the order of the threads.

#[derive(Default)]
pub struct Schedule(());

pub fn own_number() -> usize {
    shuttle::current::me().into()
}

impl Schedule {
    pub fn reseed(&self, _seed: u64) {}

    pub fn hold_tasks(&self) {}

    pub fn spawn(&self, work: Box<dyn FnOnce() + Send>) {
        shuttle::thread::spawn(work);
    }

    /// Shuttle takes a sleep for a place to switch threads, and lets no time pass.
    pub fn step(&self) {
        shuttle::thread::sleep(Default::default());
    }

    pub fn give_way(&self) {
        shuttle::thread::yield_now();
    }

    /// No wait times out under shuttle, so a wake-up that is lost shows as a deadlock.
    pub fn wait(&self, sleep: &dyn Fn()) {
        sleep();
    }
}
