//! Every limit of a controller. `docs/limits.md` publishes them, and says which an operator can move.

pub use lgi_abi::limits::*;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Bytes in a module's file.
pub const MODULE_BYTES: usize = 8 * MIB;
/// How hard a module may be to compile. A byte of ordinary code counts about one.
pub const COMPILE_EFFORT: u64 = 4_000_000;
/// Protected patterns, private functors, initial terms, grants, settings and invariants in one manifest.
pub const DECLARATIONS: usize = 256;
/// Mutable globals in a module.
pub const GLOBALS: usize = 64;
/// Entries in a module's function table.
pub const TABLE_ENTRIES: usize = 65_536;
/// Signatures on the levels of one chain.
pub const SIGNATURES: usize = 64;
/// Earlier ids of the levels of one chain. An upgrade adds one for each level from its own down.
pub const FORMER_IDS: usize = 1024;

/// Fuel for one level's part in one ruling. An instruction costs about one unit.
pub const FUEL: u64 = 20_000_000;
/// The most that a module may state in its place.
pub const STATED_FUEL: u64 = 200_000_000;
/// What the levels of one chain may state together. It goes to them root first, and a level that
/// finds too little left has [`FUEL`].
pub const CHAIN_FUEL: u64 = 3 * STATED_FUEL;
/// Bytes of a module's linear memory.
pub const MEMORY_BYTES: usize = 32 * MIB;
/// Values in the frames of a module's calls. A frame counts all that its function could keep there.
pub const STACK_VALUES: u32 = 4_000_000;
/// Bytes that the host holds to undo what one call has had it assume.
pub const ASSUMED_BYTES: usize = 32 * MIB;
/// Operations that one level adds to one ruling.
pub const OPERATIONS: usize = 1024;
/// Bytes in the operations that one level adds to one ruling.
pub const RULING_BYTES: usize = MIB;
/// Bytes in the labels that one level adds to one ruling.
pub const LABEL_BYTES: usize = 4 * KIB;
/// Passwords that one level sets in one ruling. Each is hashed slowly.
pub const PASSWORDS: usize = 4;
/// Bytes kept of a refusal's reason, a panic's message or a log line.
pub const REASON_BYTES: usize = KIB;
/// Log lines kept from one level in one event.
pub const LOG_LINES: usize = 32;

/// Laws at one controller, retired ones included.
pub const LAWS: u64 = 1000;
/// Agents at one controller, with those that have gone and are not yet forgotten.
pub const AGENTS: u64 = 10_000_000;
/// Unacknowledged deliveries that one level has at one agent.
pub const MAILBOX: u64 = 10_000;
/// Messages that one level has in flight at one agent.
pub const OUTBOX: u64 = 10_000;
/// The same in the ruling on an exception or a due obligation, which a full outbox must not fail.
pub const OUTBOX_RESERVE: u64 = 2 * OUTBOX;
/// Certificates presented with one adoption, and those that one controller holds.
pub const CERTIFICATES: usize = 16;
/// Certificates in an X.509 chain.
pub const X509_CHAIN: usize = 8;
/// Bytes in each of those.
pub const X509_BYTES: usize = 16 * KIB;
/// Bytes in an idempotency key.
pub const IDEMPOTENCY_KEY_BYTES: usize = 128;
/// How long the answer to a send is remembered under its idempotency key.
pub const IDEMPOTENCY_MS: u64 = 24 * 60 * 60 * 1000;
/// How long an exception or a due obligation that faulted waits for its next try.
pub const RETRY_MS: u64 = 60_000;

/// Messages to one agent at another controller that have left and are not yet settled.
pub const RECEIVER_WINDOW: u64 = 1000;
/// The same for all agents at one other controller.
pub const LINK_WINDOW: u64 = 100_000;
/// Bytes in one frame on a link.
pub const FRAME_BYTES: usize = 4 * MIB;
/// How long a peer may be silent before its link counts as down.
pub const SILENCE_MS: u64 = 15_000;
/// Connections to the links' address that have not yet proved a key.
pub const HANDSHAKES: usize = 128;

/// Connections to the API.
pub const CONNECTIONS: u32 = 10_000;
/// Requests with one token in one second.
pub const REQUEST_RATE: u32 = 10_000;
/// How long a client may take to begin a request, to send its head, or to read on in an answer.
pub const PATIENCE_MS: u64 = 30_000;
/// A body has that time too, and a second more for each so many bytes.
pub const TRICKLE_BYTES: usize = 16 * KIB;
/// Bytes in a request's line and headers.
pub const HEAD_BYTES: usize = 32 * KIB;
/// Bytes in the bodies of all the requests in hand, beyond the first [`TRICKLE_BYTES`] of each.
pub const BUFFERED_BYTES: usize = 256 * MIB;
/// Bytes in a JSON request.
pub const REQUEST_BYTES: usize = 4 * MIB;
/// Sends in a batch, and deliveries in an answer.
pub const BATCH: usize = 1000;
/// How long the sends of one batch may keep the controller to themselves.
pub const BATCH_MS: u64 = 2000;
/// Seconds that one request for mail may wait.
pub const WAIT_SECONDS: u64 = 300;
