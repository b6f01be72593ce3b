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
typedef struct { int32_t state; Span ids; Cost cost; } Member;

/* A subset as a word's arcs reach it leads on, with `ids` and `cost`, to the output state `target`.
 * An output state is its own target, and holds just the members that a word or the end leaves. */
typedef struct {
    Span members, ids;
    Cost cost;
    double from_start;
    uint32_t hash;
    int32_t is_state, target, next_in_bucket;
} Subset;

typedef struct { double best_path; int32_t source, word; } Task;
typedef struct { int32_t source, target, word, num_ids; Cost cost; } OutputArc;

/* The best way found into an input state: by `arc` from the state `from`, or as the member `from` if arc is -1. */
typedef struct { Cost cost; int32_t from, arc; } Visit;

typedef struct {
    Input input;
    double cutoff, delta;
    ARRAY(Subset) subsets;
    ARRAY(Member) members;
    ARRAY(Task) heap, pending;
    ARRAY(OutputArc) arcs;
    IntArray owed_ids, output_ids, buckets, path;
    Visit *visits;
    uint64_t *marks; /* one bit for each input state that waits to be visited */
} Determinizer;

enum { THE_END = -1 }; /* the word, and the target, of a final weight */

static inline int32_t word_of(const Input *input, int32_t arc) {
    return input->next_states[arc] == input->num_states ? THE_END : input->words[arc];
}

static int append_ids(IntArray *to, int32_t *const *from, Span span) {
    if (!RESERVE(*to, span.size)) return 0; /* `from` may be this array, so it is read afterwards */
    for (int32_t k = 0; k < span.size; k++) to->at[to->size++] = (*from)[span.first + k];
    return 1;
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

/* Adds a member that owes the ids of the member `origin`, then those of the arcs in `path`, last first. */
static int add_member(Determinizer *d, int32_t state, Cost cost, int32_t origin) {
    const Input *input = &d->input;
    const int32_t first = d->owed_ids.size;
    if (!RESERVE(d->members, 1) || !append_ids(&d->owed_ids, &d->owed_ids.at, d->members.at[origin].ids)) return 0;
    while (d->path.size) {
        const int32_t *range = &input->id_offsets[d->path.at[--d->path.size]];
        if (!append_ids(&d->owed_ids, (int32_t *const *)&input->ids, (Span){range[0], range[1] - range[0]})) return 0;
    }
    d->members.at[d->members.size++] = (Member){state, {first, d->owed_ids.size - first}, cost};
    return 1;
}

/* Adds as members the states that `word` leads to from the given ones. */
static int take_word(Determinizer *d, Span members, int32_t word) {
    const Input *input = &d->input;
    int32_t state = input->num_states, last = 0;
    for (int32_t m = members.first; m < members.first + members.size; m++) {
        const Member *member = &d->members.at[m];
        for (int32_t a = input->offsets[member->state]; a < input->offsets[member->state + 1]; a++) {
            if (word_of(input, a) != word) continue;
            const int32_t next = input->next_states[a];
            offer(d, next, (Visit){after_arc(input, member->cost, a), m, a});
            state = next < state ? next : state;
            last = next > last ? next : last;
        }
    }
    while ((state = next_marked(d, state, last)) >= 0) {
        if (!RESERVE(d->path, 1)) return 0;
        d->path.at[d->path.size++] = d->visits[state].arc;
        if (!add_member(d, state, d->visits[state].cost, d->visits[state].from)) return 0;
    }
    return 1;
}

/* Adds as members the states that a word or the end leaves, and that the given ones reach without a word. */
static int take_epsilons(Determinizer *d, Span members) {
    const Input *input = &d->input;
    for (int32_t m = members.first; m < members.first + members.size; m++)
        offer(d, d->members.at[m].state, (Visit){d->members.at[m].cost, m, -1});
    int32_t state = d->members.at[members.first].state, last = d->members.at[members.first + members.size - 1].state;
    while ((state = next_marked(d, state, last)) >= 0) {
        const Cost cost = d->visits[state].cost;
        int is_left = 0;
        for (int32_t a = input->offsets[state]; a < input->offsets[state + 1]; a++) {
            if (word_of(input, a)) {
                is_left = 1;
                continue;
            }
            offer(d, input->next_states[a], (Visit){after_arc(input, cost, a), state, a});
            last = input->next_states[a] > last ? input->next_states[a] : last;
        }
        if (!is_left) continue;
        const Visit *visit = &d->visits[state];
        for (; visit->arc >= 0; visit = &d->visits[visit->from]) {
            if (!RESERVE(d->path, 1)) return 0;
            d->path.at[d->path.size++] = visit->arc;
        }
        if (!add_member(d, state, cost, visit->from)) return 0;
    }
    return 1;
}

/* Moves what the newest members, from `first` on, all owe to the output arc in the making. */
static int pay_shared(Determinizer *d, int32_t first, Cost *paid) {
    Member *members = d->members.at + first;
    const int64_t count = d->members.size - first;
    int32_t *ids = d->owed_ids.at;
    Span shared = members[0].ids;
    Cost least = members[0].cost;
    for (int64_t m = 1; m < count; m++) {
        if (members[m].cost.total < least.total) least = members[m].cost;
        const Span own = members[m].ids;
        int32_t k = 0;
        while (k < shared.size && k < own.size && ids[shared.first + k] == ids[own.first + k]) k++;
        shared.size = k;
    }
    if (!append_ids(&d->output_ids, &d->owed_ids.at, shared)) return 0;
    d->owed_ids.size = shared.first;
    for (int64_t m = 0; m < count; m++) {
        const Span rest = {d->owed_ids.size, members[m].ids.size - shared.size};
        memmove(ids + rest.first, ids + members[m].ids.first + shared.size, rest.size * sizeof *ids);
        d->owed_ids.size += rest.size;
        members[m].ids = rest;
        members[m].cost = (Cost){members[m].cost.total - least.total, members[m].cost.acoustic - least.acoustic};
    }
    *paid = (Cost){paid->total + least.total, paid->acoustic + least.acoustic};
    return 1;
}

static int same_members(const Determinizer *d, Span one, Span other) {
    if (one.size != other.size) return 0;
    for (int32_t m = 0; m < one.size; m++) {
        const Member *a = &d->members.at[one.first + m], *b = &d->members.at[other.first + m];
        if (a->state != b->state || a->ids.size != b->ids.size || fabs(a->cost.total - b->cost.total) > d->delta ||
            memcmp(d->owed_ids.at + a->ids.first, d->owed_ids.at + b->ids.first, a->ids.size * sizeof(int32_t)))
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

/* Numbers the subset of the newest members, from `first` on. If it is known they are dropped; if not, its target is -1. */
static int find_subset(Determinizer *d, int32_t first, int is_state, int32_t *number) {
    const Span members = {first, d->members.size - first};
    uint64_t hash = is_state;
    for (int64_t m = first; m < d->members.size; m++) {
        const Span ids = d->members.at[m].ids;
        uint32_t sum = ids.size;
        for (int32_t k = 0; k < ids.size; k++) sum += (uint32_t)d->owed_ids.at[ids.first + k] * (2 * k + 1);
        hash = (hash + ((uint64_t)d->members.at[m].state << 20) + sum) * 0x9E3779B97F4A7C15u;
    }
    hash >>= 32;
    if (d->subsets.size >= d->buckets.size && !widen_buckets(d)) return 0;
    for (*number = d->buckets.at[hash & (d->buckets.size - 1)]; *number >= 0;) {
        const Subset *known = &d->subsets.at[*number];
        if (known->hash == hash && known->is_state == is_state && same_members(d, known->members, members)) {
            d->owed_ids.size = d->members.at[first].ids.first;
            d->members.size = first;
            return 1;
        }
        *number = known->next_in_bucket;
    }
    if (!RESERVE(d->subsets, 1)) return 0;
    *number = d->subsets.size++;
    d->subsets.at[*number] = (Subset){.members = members, .hash = hash, .is_state = is_state, .target = -1};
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
            const double best_path =
                from_start + member->cost.total + input->costs[a] + input->to_end[input->next_states[a]];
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
static int lead_on(Determinizer *d, int32_t reached, double from_start) {
    const int32_t first = d->members.size, first_id = d->output_ids.size;
    Cost cost = {0, 0};
    int32_t target;
    if (!take_epsilons(d, d->subsets.at[reached].members) || !pay_shared(d, first, &cost) ||
        !find_subset(d, first, 1, &target))
        return 0;
    Subset *subset = &d->subsets.at[reached];
    subset->target = target;
    subset->cost = cost;
    subset->ids = (Span){first_id, d->output_ids.size - first_id};
    return d->subsets.at[target].target >= 0 || open_state(d, target, from_start + cost.total);
}

static int make_arc(Determinizer *d, Task task) {
    const int32_t first = d->members.size, first_id = d->output_ids.size;
    Cost cost = {0, 0};
    int32_t target = THE_END, reached;
    if (!take_word(d, d->subsets.at[task.source].members, task.word) || !pay_shared(d, first, &cost)) return 0;
    if (task.word != THE_END) {
        if (!find_subset(d, first, 0, &reached)) return 0;
        const int done = d->subsets.at[reached].target < 0
                             ? lead_on(d, reached, d->subsets.at[task.source].from_start + cost.total)
                             : append_ids(&d->output_ids, &d->output_ids.at, d->subsets.at[reached].ids);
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
    d->cutoff = best + *beam + 1e-9 * fabs(best); /* rounding must not lose the best path */
    d->visits = malloc(((size_t)d->input.num_states + 1) * sizeof(Visit));
    d->marks = calloc(d->input.num_states / 64 + 1, sizeof(uint64_t));
    if (!d->visits || !d->marks || !RESERVE(d->members, 1) || !RESERVE(d->owed_ids, 1)) return 0;
    d->members.at[d->members.size++] = (Member){0};
    int32_t start;
    if (!take_epsilons(d, (Span){0, 1}) || !find_subset(d, 1, 1, &start) || !open_state(d, start, 0)) return 0;
    for (int has_path = 0; d->heap.size;) {
        const Task task = pop_task(d);
        const int64_t bytes = BYTES(d->subsets) + BYTES(d->members) + BYTES(d->owed_ids) + BYTES(d->heap) +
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
    void *blocks[] = {d->subsets.at,    d->members.at, d->heap.at, d->pending.at, d->arcs.at, d->owed_ids.at,
                      d->output_ids.at, d->buckets.at, d->path.at, d->visits,     d->marks};
    for (size_t k = 0; k < sizeof blocks / sizeof *blocks; k++) free(blocks[k]);
}
