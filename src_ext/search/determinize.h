/* Pruned determinization of a lattice on its words (Povey et al., "Generating exact lattices in the
 * WFST framework", 2012): each word sequence within the beam keeps its best path alone.
 *
 * An output state is a subset of input states, each with the cost and the transition ids that the
 * output still owes it. Arcs are made best first, so stopping early only narrows the beam.
 * Functions that return int give 0 when memory runs out. */
#include <math.h>
#include <string.h>
#include "growable.h"

typedef struct {
    int32_t num_states; /* also the number of the end */
    const int32_t *offsets, *next_states, *words, *id_offsets, *ids;
    const float *acoustic_costs;
    const double *costs;  /* of arcs: graph plus scaled acoustic */
    const double *to_end; /* of states: the cost of the best way on */
} Input;

typedef struct { double total, acoustic; } Cost;
typedef struct { int32_t first, size; } Span;

/* A string of transition ids from the start, as a node of a tree. Its hash sums a term for each id and
 * place, so the difference of two hashes stands for the ids between them. */
typedef struct { uint64_t hash; int32_t parent, id, length, stamp; } String;
typedef struct { int32_t state, string; Cost cost; } Member;

/* A subset as a word's arcs reach it leads on, with the output `ids` and `cost`, to the output state `target`.
 * An output state is its own target, and holds just the members that a word or the end leaves. */
typedef struct {
    Span members, ids;
    Cost cost;
    double from_start;
    uint32_t hash;
    int32_t paid; /* the string that all members begin with; they owe the rest */
    int32_t is_state, target, next_in_bucket;
} Subset;

typedef struct { double best_path; int32_t source, word; } Task;
typedef struct { int32_t source, target, word, num_ids; Cost cost; } OutputArc;

/* The best way found into an input state: by `arc` from the state `from`. Its string is -1 until it is needed. */
typedef struct { Cost cost; int32_t from, arc, string; } Visit;

typedef struct {
    Input input;
    double beam, cutoff, delta;
    ARRAY(Subset) subsets;
    ARRAY(Member) members;
    ARRAY(String) strings;
    ARRAY(Task) heap, pending;
    ARRAY(OutputArc) arcs;
    IntArray output_ids, buckets, path;
    int32_t stamp;
    Visit *visits;
    uint64_t *marks; /* one bit for each input state that waits to be visited */
} Determinizer;

enum { THE_END = -1 }; /* the word, and the target, of a final weight */

static inline int32_t word_of(const Input *input, int32_t arc) {
    return input->next_states[arc] == input->num_states ? THE_END : input->words[arc];
}

static int push_task(Determinizer *d, Task task) {
    if (!RESERVE(d->heap, 1)) return 0;
    int64_t k = d->heap.size++;
    for (; k && task.best_path < d->heap.at[(k - 1) / 2].best_path; k = (k - 1) / 2)
        d->heap.at[k] = d->heap.at[(k - 1) / 2];
    d->heap.at[k] = task;
    return 1;
}

static Task pop_task(Determinizer *d) {
    Task *heap = d->heap.at;
    const Task top = heap[0], last = heap[--d->heap.size];
    int64_t k = 0;
    for (int64_t child; (child = 2 * k + 1) < d->heap.size; k = child) {
        child += child + 1 < d->heap.size && heap[child + 1].best_path < heap[child].best_path;
        if (last.best_path <= heap[child].best_path) break;
        heap[k] = heap[child];
    }
    heap[k] = last;
    return top;
}

static inline void offer(Determinizer *d, int32_t state, Visit visit) {
    const uint64_t bit = (uint64_t)1 << (state & 63);
    if (!(d->marks[state >> 6] & bit) || visit.cost.total < d->visits[state].cost.total) d->visits[state] = visit;
    d->marks[state >> 6] |= bit;
}

static inline Cost after_arc(const Input *input, Cost cost, int32_t arc) {
    return (Cost){cost.total + input->costs[arc], cost.acoustic + input->acoustic_costs[arc]};
}

static inline double best_through(const Input *input, Cost cost, int32_t arc) {
    return cost.total + input->costs[arc] + input->to_end[input->next_states[arc]];
}

static inline uint64_t scrambled(uint64_t x) {
    x *= 0x9E3779B97F4A7C15u;
    return x ^ (x >> 32);
}

/* Unmarks and returns the first marked state from `state` to `last`, or -1. */
static inline int32_t next_marked(Determinizer *d, int32_t state, int32_t last) {
    for (int32_t k = state >> 6; k <= last >> 6; k++)
        if (d->marks[k]) {
            const int32_t found = 64 * k + __builtin_ctzll(d->marks[k]);
            d->marks[k] &= d->marks[k] - 1;
            return found;
        }
    return -1;
}

/* Lengthens a string by the ids of an arc. */
static inline int extend(Determinizer *d, int32_t *string, int32_t arc) {
    for (int32_t k = d->input.id_offsets[arc]; k < d->input.id_offsets[arc + 1]; k++) {
        if (!RESERVE(d->strings, 1)) return 0;
        const String *parent = &d->strings.at[*string];
        const int32_t id = d->input.ids[k];
        const uint64_t term = scrambled(scrambled((uint64_t)parent->length << 32 | (uint32_t)id));
        d->strings.at[d->strings.size] = (String){parent->hash + term, *string, id, parent->length + 1, 0};
        *string = d->strings.size++;
    }
    return 1;
}

/* Adds a visited state as a member, after making the strings of the visits that led to it. */
static int add_member(Determinizer *d, int32_t state) {
    int32_t known = state;
    for (; d->visits[known].string < 0; known = d->visits[known].from) {
        if (!RESERVE(d->path, 1)) return 0;
        d->path.at[d->path.size++] = known;
    }
    int32_t string = d->visits[known].string;
    while (d->path.size) {
        Visit *visit = &d->visits[d->path.at[--d->path.size]];
        if (!extend(d, &string, visit->arc)) return 0;
        visit->string = string;
    }
    if (!RESERVE(d->members, 1)) return 0;
    d->members.at[d->members.size++] = (Member){state, string, d->visits[state].cost};
    return 1;
}

/* Adds as members the states that `word` leads to from the given ones, on paths that cost at most `limit`. */
static int take_word(Determinizer *d, Span members, int32_t word, double limit) {
    const Input *input = &d->input;
    int32_t state = input->num_states, last = 0;
    for (int32_t m = members.first; m < members.first + members.size; m++) {
        const Member *member = &d->members.at[m];
        for (int32_t a = input->offsets[member->state]; a < input->offsets[member->state + 1]; a++) {
            if (word_of(input, a) != word || !(best_through(input, member->cost, a) <= limit)) continue;
            const int32_t next = input->next_states[a];
            offer(d, next, (Visit){after_arc(input, member->cost, a), member->state, a, member->string});
            state = next < state ? next : state;
            last = next > last ? next : last;
        }
    }
    while ((state = next_marked(d, state, last)) >= 0)
        if (!extend(d, &d->visits[state].string, d->visits[state].arc) || !add_member(d, state)) return 0;
    return 1;
}

/* Adds as members the states that a word or the end leaves, and that the given ones reach without a word. */
static int take_epsilons(Determinizer *d, Span members, double limit) {
    const Input *input = &d->input;
    const Member *given = d->members.at + members.first;
    for (int32_t m = 0; m < members.size; m++)
        offer(d, given[m].state, (Visit){given[m].cost, -1, -1, given[m].string});
    int32_t state = given[0].state, last = given[members.size - 1].state;
    while ((state = next_marked(d, state, last)) >= 0) {
        const Cost cost = d->visits[state].cost;
        int is_left = 0;
        for (int32_t a = input->offsets[state]; a < input->offsets[state + 1]; a++) {
            if (!(best_through(input, cost, a) <= limit)) continue;
            if (word_of(input, a)) {
                is_left = 1;
                continue;
            }
            offer(d, input->next_states[a], (Visit){after_arc(input, cost, a), state, a, -1});
            last = input->next_states[a] > last ? input->next_states[a] : last;
        }
        if (is_left && !add_member(d, state)) return 0;
    }
    return 1;
}

/* The longest string that the newest members, from `first` on, all begin with. */
static int32_t shared_string(Determinizer *d, int32_t first, int32_t least_length) {
    String *strings = d->strings.at, *shared = &strings[d->members.at[first].string];
    d->stamp++; /* marks the strings that are known to begin with `shared` */
    for (int64_t m = first + 1; m < d->members.size && shared->length > least_length; m++) {
        String *own = &strings[d->members.at[m].string];
        for (; own->length > shared->length && own->stamp != d->stamp; own = &strings[own->parent])
            own->stamp = d->stamp;
        if (own->length > shared->length) continue;
        while (shared->length > own->length) shared = &strings[shared->parent];
        for (; shared->length && shared->hash != own->hash; own = &strings[own->parent])
            shared = &strings[shared->parent];
    }
    return shared - strings;
}

/* Moves what the newest members all owe beyond the string `paid` to the output arc in the making. */
static int pay_shared(Determinizer *d, int32_t first, int32_t *paid, Cost *cost) {
    if (first == d->members.size) return 0; /* only costs that defeat double precision leave no member */
    Cost least = d->members.at[first].cost;
    for (int64_t m = first; m < d->members.size; m++)
        if (d->members.at[m].cost.total < least.total) least = d->members.at[m].cost;
    for (Member *member = d->members.at + first; member < d->members.at + d->members.size; member++)
        member->cost = (Cost){member->cost.total - least.total, member->cost.acoustic - least.acoustic};
    *cost = (Cost){cost->total + least.total, cost->acoustic + least.acoustic};

    const int32_t paid_length = d->strings.at[*paid].length;
    *paid = shared_string(d, first, paid_length);
    const String *string = &d->strings.at[*paid];
    const int32_t count = string->length - paid_length;
    if (!RESERVE(d->output_ids, count)) return 0;
    for (int32_t k = count - 1; k >= 0; k--, string = &d->strings.at[string->parent])
        d->output_ids.at[d->output_ids.size + k] = string->id;
    d->output_ids.size += count;
    return 1;
}

static inline uint64_t owed_hash(const Determinizer *d, const Subset *subset, int32_t m) {
    return d->strings.at[d->members.at[subset->members.first + m].string].hash - d->strings.at[subset->paid].hash;
}

static int same_subset(const Determinizer *d, const Subset *one, const Subset *other) {
    if (one->hash != other->hash || one->is_state != other->is_state || one->members.size != other->members.size)
        return 0;
    for (int32_t m = 0; m < one->members.size; m++) {
        const Member *a = &d->members.at[one->members.first + m], *b = &d->members.at[other->members.first + m];
        if (a->state != b->state || fabs(a->cost.total - b->cost.total) > d->delta ||
            owed_hash(d, one, m) != owed_hash(d, other, m))
            return 0;
    }
    return 1;
}

static void file_subset(Determinizer *d, int32_t number) {
    int32_t *bucket = &d->buckets.at[d->subsets.at[number].hash & (d->buckets.size - 1)];
    d->subsets.at[number].next_in_bucket = *bucket;
    *bucket = number;
}

static int widen_buckets(Determinizer *d) {
    const int64_t more = d->buckets.size ? 3 * d->buckets.size : 256;
    if (!RESERVE(d->buckets, more)) return 0;
    d->buckets.size += more;
    memset(d->buckets.at, -1, BYTES(d->buckets));
    for (int32_t number = 0; number < d->subsets.size; number++) file_subset(d, number);
    return 1;
}

/* Numbers the subset of the newest members, from `first` on. A new one has no target yet; if it is known,
 * those members are dropped, with the strings from `first_string` on. */
static int find_subset(Determinizer *d, int32_t first, int32_t first_string, int32_t paid, int is_state,
                       int32_t *number) {
    Subset subset = {.members = {first, d->members.size - first}, .paid = paid, .is_state = is_state, .target = -1};
    for (int32_t m = 0; m < subset.members.size; m++)
        subset.hash = scrambled(subset.hash + owed_hash(d, &subset, m) + d->members.at[first + m].state);
    if (d->subsets.size >= d->buckets.size && !widen_buckets(d)) return 0;
    *number = d->buckets.at[subset.hash & (d->buckets.size - 1)];
    for (; *number >= 0; *number = d->subsets.at[*number].next_in_bucket)
        if (same_subset(d, &d->subsets.at[*number], &subset)) {
            d->members.size = first;
            d->strings.size = first_string;
            return 1;
        }
    if (!RESERVE(d->subsets, 1)) return 0;
    *number = d->subsets.size++;
    d->subsets.at[*number] = subset;
    file_subset(d, *number);
    return 1;
}

/* Makes a new subset an output state, with a task for each word that leaves it within the beam. */
static int open_state(Determinizer *d, int32_t number, double from_start) {
    const Input *input = &d->input;
    Subset *subset = &d->subsets.at[number];
    subset->target = number;
    subset->from_start = from_start;
    d->pending.size = 0;
    for (int32_t m = 0; m < subset->members.size; m++) {
        const Member *member = &d->members.at[subset->members.first + m];
        for (int32_t a = input->offsets[member->state]; a < input->offsets[member->state + 1]; a++) {
            const double best_path = from_start + best_through(input, member->cost, a);
            const int32_t word = word_of(input, a);
            if (!word || !(best_path <= d->cutoff)) continue;
            int64_t k = 0;
            while (k < d->pending.size && d->pending.at[k].word != word) k++;
            if (!RESERVE(d->pending, 1)) return 0;
            if (k == d->pending.size) d->pending.at[d->pending.size++] = (Task){best_path, number, word};
            if (best_path < d->pending.at[k].best_path) d->pending.at[k].best_path = best_path;
        }
    }
    for (int64_t k = 0; k < d->pending.size; k++)
        if (!push_task(d, d->pending.at[k])) return 0;
    return 1;
}

/* Finds the output state that a newly reached subset leads on to. */
static int lead_on(Determinizer *d, int32_t reached, double from_start, double limit) {
    const int32_t first = d->members.size, first_string = d->strings.size, first_id = d->output_ids.size;
    int32_t paid = d->subsets.at[reached].paid, target;
    Cost cost = {0, 0};
    if (!take_epsilons(d, d->subsets.at[reached].members, limit) || !pay_shared(d, first, &paid, &cost) ||
        !find_subset(d, first, first_string, paid, 1, &target))
        return 0;
    Subset *subset = &d->subsets.at[reached];
    subset->target = target;
    subset->cost = cost;
    subset->ids = (Span){first_id, d->output_ids.size - first_id};
    return d->subsets.at[target].target >= 0 || open_state(d, target, from_start + cost.total);
}

static int repeat_ids(IntArray *ids, Span span) {
    if (!RESERVE(*ids, span.size)) return 0;
    for (int32_t k = 0; k < span.size; k++) ids->at[ids->size++] = ids->at[span.first + k];
    return 1;
}

static int make_arc(Determinizer *d, Task task) {
    const int32_t first = d->members.size, first_string = d->strings.size, first_id = d->output_ids.size;
    const Subset source = d->subsets.at[task.source];
    /* Members are pruned against the best among them. Against the best of all paths, equal subsets would differ. */
    const double limit = task.best_path - source.from_start + d->beam;
    int32_t paid = source.paid, target = THE_END, reached;
    Cost cost = {0, 0};
    if (!take_word(d, source.members, task.word, limit) || !pay_shared(d, first, &paid, &cost)) return 0;
    if (task.word != THE_END) {
        if (!find_subset(d, first, first_string, paid, 0, &reached)) return 0;
        const int done = d->subsets.at[reached].target < 0
                             ? lead_on(d, reached, source.from_start + cost.total, limit - cost.total)
                             : repeat_ids(&d->output_ids, d->subsets.at[reached].ids);
        if (!done) return 0;
        const Subset *subset = &d->subsets.at[reached];
        cost = (Cost){cost.total + subset->cost.total, cost.acoustic + subset->cost.acoustic};
        target = subset->target;
    }
    if (!RESERVE(d->arcs, 1)) return 0;
    d->arcs.at[d->arcs.size++] =
        (OutputArc){task.source, target, target == THE_END ? 0 : task.word, d->output_ids.size - first_id, cost};
    return 1;
}

/* Fills `arcs` and `output_ids`; subset 0 is the start. Narrows `beam` if the work outgrows `max_bytes`. */
static int determinize(Determinizer *d, double *beam, int64_t max_bytes) {
    const double best = d->input.to_end[0];
    d->beam = *beam + 1e-9 * (1 + fabs(best)); /* rounding must not lose the best path */
    d->cutoff = best + d->beam;
    d->visits = malloc(((size_t)d->input.num_states + 1) * sizeof(Visit));
    d->marks = calloc(d->input.num_states / 64 + 1, sizeof(uint64_t));
    if (!d->visits || !d->marks || !RESERVE(d->members, 1) || !RESERVE(d->strings, 1)) return 0;
    d->strings.at[d->strings.size++] = (String){0};
    d->members.at[d->members.size++] = (Member){0};
    int32_t start;
    if (!take_epsilons(d, (Span){0, 1}, d->cutoff) || !find_subset(d, 1, 1, 0, 1, &start) || !open_state(d, start, 0))
        return 0;
    for (int has_path = 0; d->heap.size;) {
        const Task task = pop_task(d);
        const int64_t bytes = BYTES(d->subsets) + BYTES(d->members) + BYTES(d->strings) + BYTES(d->heap) +
                              BYTES(d->arcs) + BYTES(d->output_ids);
        if (has_path && bytes > max_bytes) {
            *beam = task.best_path - best;
            break;
        }
        if (!make_arc(d, task)) return 0;
        has_path |= task.word == THE_END;
    }
    return 1;
}

static void determinizer_free(Determinizer *d) {
    void *blocks[] = {d->subsets.at,    d->members.at, d->heap.at, d->pending.at, d->arcs.at, d->strings.at,
                      d->output_ids.at, d->buckets.at, d->path.at, d->visits,     d->marks};
    for (size_t k = 0; k < sizeof blocks / sizeof *blocks; k++) free(blocks[k]);
}
