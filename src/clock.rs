/// Clock
pub struct Clock;
