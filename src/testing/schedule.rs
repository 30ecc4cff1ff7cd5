//! Running the threads of a simulated disk one at a time, in a seeded order, so that every run can be repeated.

use std::cell::Cell;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use fastrand::Rng;

/// Any thread that the schedule did not start.
const CALLER: usize = 0;

thread_local! {
    static OWN_NUMBER: Cell<usize> = const { Cell::new(CALLER) };
}

#[derive(Default)]
pub struct Schedule {
    state: Mutex<State>,
    switched: Condvar,
}

struct State {
    running: usize,
    /// For each thread that is alive, its number and how many operations it does in a row, on average.
    threads: Vec<(usize, u32)>,
    started: usize,
    random: Rng,
    /// Whether the caller runs until it waits.
    holds_tasks: bool,
}

impl Default for State {
    fn default() -> Self {
        Self { running: CALLER, threads: vec![(CALLER, 4)], started: 0, random: Rng::with_seed(1), holds_tasks: false }
    }
}

pub fn own_number() -> usize {
    OWN_NUMBER.get()
}

impl Schedule {
    pub fn reseed(&self, seed: u64) {
        self.state.lock().unwrap().random = Rng::with_seed(seed);
    }

    pub fn hold_tasks(&self) {
        self.state.lock().unwrap().holds_tasks = true;
    }

    pub fn spawn(self: &Arc<Self>, work: Box<dyn FnOnce() + Send>) {
        let mut state = self.state.lock().unwrap();
        state.started += 1;
        let number = state.started;
        // Some tasks outlast many commits, and some end within one.
        let stride = [2, 16, 128][state.random.usize(..3)];
        state.threads.push((number, stride));

        let schedule = self.clone();
        std::thread::spawn(move || {
            OWN_NUMBER.set(number);
            drop(schedule.own_turn());
            work();

            let mut state = schedule.own_turn();
            state.threads.retain(|&(other, _)| other != number);
            schedule.switch(state);
        });
    }

    /// Before each operation, another thread may get to run.
    pub fn step(&self) {
        let mut state = self.own_turn();
        let own = state.threads.iter().find(|&&(number, _)| number == own_number());
        let stride = own.unwrap().1;
        let may_switch = !(state.holds_tasks && own_number() == CALLER);
        if may_switch && state.threads.len() > 1 && state.random.u32(..stride) == 0 {
            self.switch(state);
            drop(self.own_turn());
        }
    }

    /// Lets another thread run.
    pub fn give_way(&self) {
        self.switch(self.own_turn());
        drop(self.own_turn());
    }

    /// No time passes here, so there is no use in sleeping.
    pub fn wait(&self, _sleep: &dyn Fn()) {
        self.give_way();
    }

    fn switch(&self, mut state: MutexGuard<State>) {
        let numbers = state.threads.iter().map(|&(number, _)| number);
        let others = Vec::from_iter(numbers.filter(|&number| number != own_number()));
        state.running = state.random.choice(others).expect("a thread waits for another, and there is none");
        self.switched.notify_all();
    }

    fn own_turn(&self) -> MutexGuard<'_, State> {
        self.switched.wait_while(self.state.lock().unwrap(), |state| state.running != own_number()).unwrap()
    }
}
