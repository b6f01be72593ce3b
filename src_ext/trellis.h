/* The history of a search: nodes (a graph state at a frame) joined by links.
 *
 * Node 0 is the start. All links into a node come before any link out of it, so one sweep in
 * either direction visits them in order. */
#include <math.h>
#include "growable.h"

typedef struct {
    int32_t from, to;
    int32_t arc;    /* of the graph; ~state for a final weight */
    float slack;    /* how much worse than the best way into `to`; 0 for that one link alone */
    float loglike;
} Link;

typedef struct {
    ARRAY(Link) links;
    ARRAY(union { float excess; int32_t number; }) nodes; /* scratch of trellis_prune */
    int32_t num_nodes;
} Trellis;

/* Keeps what lies within `beam` of the best path to any of the last `live` nodes, which stay the last. */
static int trellis_prune(Trellis *trellis, int32_t live, float beam) {
    const int32_t num_nodes = trellis->num_nodes;
    if (!RESERVE(trellis->nodes, num_nodes)) return 0;
    __typeof__(trellis->nodes.at) nodes = trellis->nodes.at;
    for (int32_t n = 0; n < num_nodes - live; n++) nodes[n].excess = INFINITY;
    for (int32_t n = num_nodes - live; n < num_nodes; n++) nodes[n].excess = 0;

    Link *links = trellis->links.at;
    int64_t first_kept = trellis->links.size;
    for (int64_t k = trellis->links.size - 1; k >= 0; k--) {
        const Link link = links[k];
        const float excess = nodes[link.to].excess + link.slack;
        if (excess <= beam) {
            nodes[link.from].excess = excess < nodes[link.from].excess ? excess : nodes[link.from].excess;
            links[--first_kept] = link;
        }
    }
    int32_t count = 0;
    for (int32_t n = 0; n < num_nodes; n++) {
        const int kept = nodes[n].excess <= beam;
        nodes[n].number = count;
        count += kept;
    }
    trellis->num_nodes = count;
    trellis->links.size -= first_kept;
    for (int64_t k = 0; k < trellis->links.size; k++) {
        Link link = links[first_kept + k];
        link.from = nodes[link.from].number;
        link.to = nodes[link.to].number;
        links[k] = link;
    }
    return 1;
}
