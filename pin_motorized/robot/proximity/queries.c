/* Forward kinematics, and distances between convex shapes, for many configurations in one call.
 *
 * compiled_queries.py fills the structures and calls the two public functions. Distances are by the algorithm of
 * Gilbert, Johnson and Keerthi (GJK). Nothing is kept from one call to the next, so a result depends on its arguments
 * alone. It needs the vector extensions of GCC or Clang.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define TOLERANCE 1e-6   /* metres between the two bounds on a distance at which GJK stops */
#define MOST_STEPS 64    /* of GJK; only round shapes need more than ten */
#define LANES 8          /* a hull's vertices are stored as blocks of so many x, y and z */
#define MOST_WITNESSES 3 /* between one part and one scan: enough for a corner */
#define ROUGHNESS 0.01   /* metres in front of a witness's plane that still count as the same surface */
#define LOOK_AHEAD 1.5   /* metres beyond a part up to which a scan is looked at, to spare later tests */
#define NEARBY 0.1       /* metres of clearance below which a bound on the distance to a scan is taken afresh */
#define COARSE 0.25      /* a tree's box stands for its content if its diagonal is below this share of its clearance */

typedef struct { double x, y, z; } Vector;
typedef struct { Vector row[3], origin; } Frame;
typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int32_t Integers __attribute__((vector_size(4 * LANES)));

typedef struct { Frame placement; Vector axis; int64_t parent, prismatic; } Joint;
typedef struct { Vector centre, half; int32_t first, count; } Node;
typedef struct {
    Frame pose;        /* on its body, with the origin in the middle of its bounding box */
    Vector half;       /* of that box */
    double radius;     /* of its bounding sphere */
    double solid[5];   /* as signed_distance.solid gives it; a hull or a scan has only the last, its rounding */
    const Floats *vertices;
    const Node *nodes; /* a scan's tree */
    int64_t blocks, body, is_floor;
} Part;
typedef struct { const Joint *joints; const Part *parts; const int64_t *sides; int64_t joint_count, part_count; } World;
typedef struct { int64_t pose, pair; double distance; Vector point, normal; } Hit;
enum { MEASURE, TEST_ALL, TEST_TO_FIRST };

static inline Vector add(Vector a, Vector b) { return (Vector){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Vector sub(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Vector scale(double s, Vector a) { return (Vector){s * a.x, s * a.y, s * a.z}; }
static inline Vector absolute(Vector a) { return (Vector){fabs(a.x), fabs(a.y), fabs(a.z)}; }
static inline double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double norm(Vector a) { return sqrt(dot(a, a)); }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline Vector cross(Vector a, Vector b) {
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static inline Vector turn(const Frame *f, Vector v) {
    return (Vector){dot(f->row[0], v), dot(f->row[1], v), dot(f->row[2], v)};
}
static inline Vector unturn(const Frame *f, Vector v) {
    return add(add(scale(v.x, f->row[0]), scale(v.y, f->row[1])), scale(v.z, f->row[2]));
}
static inline Vector place(const Frame *f, Vector v) { return add(turn(f, v), f->origin); }
static inline Frame compose(const Frame *a, const Frame *b) {
    return (Frame){{unturn(b, a->row[0]), unturn(b, a->row[1]), unturn(b, a->row[2])}, place(a, b->origin)};
}
static Frame inverse(const Frame *f) {
    Frame identity = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, {0, 0, 0}};
    return (Frame){{turn(f, identity.row[0]), turn(f, identity.row[1]), turn(f, identity.row[2])},
                   unturn(f, scale(-1, f->origin))};
}
/* The distance from a point to the box with these half sides about the origin. */
static inline double to_box(Vector point, Vector half) {
    Vector out = sub(absolute(point), half);
    return norm(add(out, absolute(out))) / 2;
}

static void forward_kinematics(const World *world, const double *q, Frame *bodies) {
    bodies[0] = (Frame){{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, {0, 0, 0}};
    for (int64_t j = 0; j < world->joint_count; j++) {
        const Joint *joint = world->joints + j;
        Frame moved = joint->placement;
        if (joint->prismatic) {
            moved.origin = place(&moved, scale(q[j], joint->axis));
        } else {
            double c = cos(q[j]), s = sin(q[j]);
            for (int k = 0; k < 3; k++) { /* Rodrigues' formula, on each row */
                Vector r = moved.row[k], along = scale((1 - c) * dot(r, joint->axis), joint->axis);
                moved.row[k] = add(add(scale(c, r), scale(s, cross(r, joint->axis))), along);
            }
        }
        bodies[j + 1] = compose(bodies + joint->parent, &moved);
    }
}

/* Write each body's frame, the world's first, for each of `poses` rows of q. */
void body_frames(const World *world, const double *q, int64_t poses, Frame *out) {
    for (int64_t n = 0; n < poses; n++)
        forward_kinematics(world, q + n * world->joint_count, out + n * (world->joint_count + 1));
}

/* The point of a part, without its rounding, that lies farthest in a direction. */
static Vector support(const Part *part, const Frame *at, Vector direction) {
    Vector d = unturn(at, direction);
    if (!part->blocks) {
        const double *size = part->solid, round = size[3] ? size[3] / (sqrt(d.x * d.x + d.y * d.y) + 1e-300) : 0;
        Vector corner = {copysign(size[0], d.x), copysign(size[1], d.y), copysign(size[2], d.z)};
        return place(at, (Vector){corner.x + round * d.x, corner.y + round * d.y, corner.z});
    }
    const float x = d.x, y = d.y, z = d.z;
    const Floats *v = part->vertices;
    Floats most = x * v[0] + y * v[1] + z * v[2];
    Integers where = {0};
    for (int32_t block = 1; block < part->blocks; block++) {
        Floats height = x * v[3 * block] + y * v[3 * block + 1] + z * v[3 * block + 2];
        Integers higher = height > most;
        most = (Floats)((higher & (Integers)height) | (~higher & (Integers)most));
        where = (higher & block) | (~higher & where);
    }
    int lane = 0;
    for (int k = 1; k < LANES; k++) lane = most[k] > most[lane] ? k : lane;
    v += 3 * where[lane];
    return place(at, (Vector){v[0][lane], v[1][lane], v[2][lane]});
}

/* Up to four points `w` of the difference of two shapes, with the point `a` of the first that gave each. */
typedef struct { Vector w[4], a[4]; int count; } Simplex;

/* The point of the simplex nearest to the origin, and in `on_first` the first shape's point for it.
 *
 * The last vertex is the newest, so the nearest face has it. Each such face is tried, and the simplex becomes the best.
 */
static Vector nearest(Simplex *s, Vector *on_first) {
    const int last = s->count - 1;
    const Vector p = s->w[last];
    Vector edge[3], best = p;
    double weight[3] = {0, 0, 0};
    for (int i = 0; i < last; i++) {
        edge[i] = sub(s->w[i], p);
        double t = -dot(p, edge[i]) / (dot(edge[i], edge[i]) + 1e-300);
        Vector v = add(p, scale(t, edge[i]));
        if (t > 0 && t < 1 && dot(v, v) < dot(best, best)) best = v, memset(weight, 0, sizeof weight), weight[i] = t;
    }
    for (int i = 0; i < last; i++)
        for (int j = 0; j < i; j++) {
            Vector n = cross(edge[i], edge[j]);
            double area = dot(n, n) + 1e-300;
            double t = dot(cross(edge[j], p), n) / area, u = dot(cross(p, edge[i]), n) / area;
            Vector v = add(p, add(scale(t, edge[i]), scale(u, edge[j])));
            if (t > 0 && u > 0 && t + u < 1 && dot(v, v) < dot(best, best))
                best = v, memset(weight, 0, sizeof weight), weight[i] = t, weight[j] = u;
        }
    if (last == 3) {
        double volume = -dot(edge[0], cross(edge[1], edge[2])), t[3];
        for (int i = 0; i < 3; i++) t[i] = dot(p, cross(edge[(i + 1) % 3], edge[(i + 2) % 3])) / volume;
        if (fabs(volume) > 1e-24 && t[0] >= 0 && t[1] >= 0 && t[2] >= 0 && t[0] + t[1] + t[2] <= 1)
            return (Vector){0, 0, 0};
    }
    const Vector a = *on_first = s->a[last];
    s->count = 0;
    for (int i = 0; i <= last; i++)
        if (i == last || weight[i] > 0) {
            if (i < last) *on_first = add(*on_first, scale(weight[i], sub(s->a[i], a)));
            s->w[s->count] = s->w[i], s->a[s->count++] = s->a[i];
        }
    return best;
}

/* A lower bound on the distance of two shapes, the first one's witness point, and the unit normal towards it.
 * The normal is zero where they overlap too deeply for GJK to tell by how much.
 */
typedef struct { double distance; Vector point, normal; } Gap;

/* The gap between two convex parts, starting from the direction `v`, which need not be a unit vector.
 * It is exact, unless the distance is found to be above `far` or at most `close`.
 */
static Gap gjk(const Part *a, const Frame *at, const Part *b, const Frame *bt, Vector v, double close, double far) {
    const double rounding = a->solid[4] + b->solid[4];
    Simplex s = {.count = 0};
    Gap gap = {-INFINITY, at->origin, {0, 0, 0}};
    double upper = INFINITY;
    if (dot(v, v) < 1e-20) v = (Vector){0, 0, 1};
    for (int step = 0; step < MOST_STEPS; step++) {
        Vector n = scale(1 / norm(v), v), on_a = support(a, at, scale(-1, n)), w = sub(on_a, support(b, bt, n));
        if (dot(n, w) - rounding > gap.distance) gap.distance = dot(n, w) - rounding, gap.normal = n;
        if (gap.distance > far || upper - gap.distance < TOLERANCE) break;
        s.w[s.count] = w, s.a[s.count++] = on_a;
        v = nearest(&s, &on_a);
        double reached = norm(v) - rounding;
        if (reached + rounding < TOLERANCE) return (Gap){-rounding, gap.point, {0, 0, 0}};
        if (reached >= upper) break; /* only rounding errors are left */
        upper = reached, gap.point = on_a;
        if (upper <= close) break;
    }
    gap.point = sub(gap.point, scale(a->solid[4], gap.normal));
    return gap;
}

/* A lower bound on the distance from a point to the boxes under a node, which is at most `bound`. */
static double to_tree(const Node *nodes, const Node *parent, Vector point, double bound) {
    const Node *children = nodes + parent->first;
    double distances[parent->count];
    int nearest = 0;
    for (int i = 0; i < parent->count; i++) {
        distances[i] = to_box(sub(point, children[i].centre), children[i].half);
        nearest = distances[i] < distances[nearest] ? i : nearest;
    }
    for (int turn = 0; turn < parent->count; turn++) {
        const int i = turn ? turn - (turn <= nearest) : nearest;
        if (distances[i] >= bound) continue;
        const int is_final = !children[i].count || norm(children[i].half) < COARSE * larger(distances[i], NEARBY);
        bound = is_final ? distances[i] : to_tree(nodes, children + i, point, bound);
    }
    return bound;
}

/* A search, by branch and bound, for the box of a scan that is nearest to a part. All of it is in the scan's frame. */
typedef struct {
    const Part *part, *scan;
    Frame at;
    double limit, margin; /* boxes beyond the first do not count; a `margin` of NaN asks only whether there is one */
    Gap best, found[MOST_WITNESSES];
    int count;
} Descent;

/* How far a box reaches along a gap's normal, beyond the plane through the part's witness point. */
static inline double beyond(const Gap *gap, const Node *node) {
    return dot(gap->normal, sub(node->centre, gap->point)) + dot(absolute(gap->normal), node->half);
}

static void descend(Descent *d, const Node *parent, Vector direction) {
    const double rounding = d->scan->solid[4];
    const Node *nodes = d->scan->nodes + parent->first;
    double bounds[parent->count];
    for (int i = 0; i < parent->count; i++) {
        Vector apart = sub(nodes[i].centre, d->at.origin);
        bounds[i] = larger(to_box(apart, nodes[i].half) - d->part->radius,
                           to_box(unturn(&d->at, apart), d->part->half) - norm(nodes[i].half)) - rounding;
        for (int k = 0; k < d->count; k++)
            if (beyond(d->found + k, nodes + i) + rounding + d->found[k].distance < ROUGHNESS) bounds[i] = INFINITY;
    }
    for (;;) {
        int next = 0;
        for (int i = 1; i < parent->count; i++) next = bounds[i] < bounds[next] ? i : next;
        const double far = isinf(d->best.distance) ? d->limit : d->best.distance - 10 * TOLERANCE;
        if (bounds[next] > far || (d->best.distance <= d->limit && isnan(d->margin))) return;
        const Node *node = nodes + next;
        Part box = {.solid = {node->half.x, node->half.y, node->half.z, 0, rounding}};
        Frame where = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, node->centre};
        Gap gap = gjk(d->part, &d->at, &box, &where, direction, isnan(d->margin) ? far : -INFINITY, far);
        bounds[next] = INFINITY;
        if (dot(gap.normal, gap.normal) > 0) { /* the part lies wholly beyond this plane, which bounds the others too */
            Gap plane = {0, node->centre, direction = gap.normal};
            const double height = gap.distance + beyond(&plane, node);
            for (int i = 0; i < parent->count; i++) bounds[i] = larger(bounds[i], height - beyond(&plane, nodes + i));
        }
        if (gap.distance > far) continue;
        if (node->count && !(2 * norm(node->half) < COARSE * (gap.distance - d->margin))) descend(d, node, direction);
        else d->best = gap;
        if (d->best.distance <= -rounding - d->part->solid[4]) return;
    }
}

/* Write the gaps within `limit` between a part and a scan, and return their number.
 *
 * After the nearest comes the nearest of what lies in front of its plane, and so on. Their planes enclose free space.
 */
static int scan_gaps(const Part *a, const Frame *at, const Part *scan, const Frame *st, double limit, double margin,
                     Gap *out) {
    const Frame back = inverse(st);
    Descent d = {a, scan, compose(&back, at), limit, margin};
    while (d.count < MOST_WITNESSES) {
        d.best.distance = INFINITY;
        descend(&d, scan->nodes, (Vector){0, 0, 1});
        if (isinf(d.best.distance)) break;
        out[d.count] = (Gap){d.best.distance, place(st, d.best.point), turn(st, d.best.normal)};
        d.found[d.count++] = d.best;
        if (isnan(margin) || d.best.distance <= 0) break;
    }
    return d.count;
}

/* What one call knows of a pair: its parts, and that it is clear until they have travelled so far in all. */
typedef struct { int32_t first, second; double clear_until; } Memory;
/* The last ball that was found to be clear of a scan, in the scan's frame. The next part often lies in it too. */
typedef struct { const Part *scan; Vector centre; double radius; } Ball;

/* A bit for each of the first 64 pairs whose bounding volumes are within its limit. Bits pick them out, and not
 * branches, since a processor cannot predict which they are. */
static uint64_t cull(const World *world, const Frame *frames, const double *travel, Memory *memory,
                     const double *limits, int64_t count) {
    uint64_t due = 0, near = 0;
    for (int k = 0; k < count && k < 64; k++)
        due |= (uint64_t)(travel[memory[k].first] + travel[memory[k].second] >= memory[k].clear_until) << k;
    for (; due; due &= due - 1) {
        const int k = __builtin_ctzll(due), i = memory[k].first, j = memory[k].second;
        const Vector centre = unturn(frames + j, sub(frames[i].origin, frames[j].origin));
        const double room = to_box(centre, world->parts[j].half) - world->parts[i].radius - limits[k];
        memory[k].clear_until = travel[i] + travel[j] + room;
        near |= (uint64_t)(room <= 0) << k;
    }
    return near;
}

/* Find the `pairs` that are within their `limits`, for each of `poses` rows of q. Return the number of hits, of which
 * at most `room` are written; or -1 if memory runs out.
 *
 * MEASURE gives each with its gap, and needs the pairs' `margins`. A test gives no gaps. It leaves a pose at the first
 * hit of a pair that is not `hollow`, which is then that pose's only hit.
 */
int64_t near_pairs(const World *world, const double *q, int64_t poses, const int64_t *pairs, const double *limits,
                   const double *margins, const char *hollow, int64_t count, int64_t mode, Hit *out, int64_t room) {
    const int64_t parts = world->part_count;
    Frame *bodies = malloc((world->joint_count + 1 + parts) * sizeof(Frame)), *frames = bodies + world->joint_count + 1;
    double *travel = calloc(parts + 1, sizeof(double));
    Memory *memory = malloc((count + 1) * sizeof(Memory));
    Vector *normals = malloc((count + 1) * sizeof(Vector)); /* each pair's last, from which GJK starts */
    Ball ball = {0};
    int64_t hits = bodies && travel && memory && normals ? 0 : -1;
    for (int64_t k = 0; k < count && !hits; k++) {
        memory[k] = (Memory){world->sides[2 * pairs[k]], world->sides[2 * pairs[k] + 1], 0};
        normals[k].x = NAN;
    }
    for (int64_t n = 0; n < poses && hits >= 0; n++) {
        forward_kinematics(world, q + n * world->joint_count, bodies);
        for (int64_t i = 0; i < parts; i++) {
            const Part *part = world->parts + i;
            if (n && !part->body) continue;
            const Frame now = compose(bodies + part->body, &part->pose);
            double turned = 0; /* a rotation moves no unit vector by more than the root of half of this */
            for (int k = 0; k < 3 && n; k++) {
                Vector change = sub(now.row[k], frames[i].row[k]);
                turned += dot(change, change);
            }
            if (n) travel[i] += norm(sub(now.origin, frames[i].origin)) + part->radius * sqrt(turned / 2);
            frames[i] = now;
        }
        const int64_t before = hits;
        uint64_t near = 0;
        for (int64_t block = -64; near || block + 64 < count;) {
            if (!near) {
                block += 64;
                near = cull(world, frames, travel, memory + block, limits + block, count - block);
                continue;
            }
            const int64_t k = block + __builtin_ctzll(near), i = memory[k].first, j = memory[k].second;
            near &= near - 1;
            const Part *a = world->parts + i, *b = world->parts + j;
            const Vector apart = sub(frames[i].origin, frames[j].origin), up = {0, 0, 1};
            Gap gaps[MOST_WITNESSES];
            int found = 0;
            if (b->nodes) {
                const Vector centre = unturn(frames + j, apart);
                const double reach = a->radius + b->solid[4];
                if (ball.scan != b || ball.radius - norm(sub(centre, ball.centre)) - reach < limits[k] + NEARBY)
                    ball = (Ball){b, centre, to_tree(b->nodes, b->nodes, centre, reach + limits[k] + LOOK_AHEAD)};
                gaps->distance = ball.radius - norm(sub(centre, ball.centre)) - reach;
                if (gaps->distance <= limits[k])
                    found = scan_gaps(a, frames + i, b, frames + j, limits[k], mode ? NAN : margins[k], gaps);
            } else if (b->is_floor) {
                const Vector lowest = sub(support(a, frames + i, scale(-1, up)), scale(a->solid[4], up));
                *gaps = (Gap){lowest.z, lowest, up};
                found = gaps->distance <= limits[k];
            } else {
                const Vector from = isnan(normals[k].x) ? apart : normals[k];
                *gaps = gjk(a, frames + i, b, frames + j, from, mode ? limits[k] : -INFINITY, limits[k]);
                normals[k] = gaps->normal;
                found = gaps->distance <= limits[k];
            }
            memory[k].clear_until = found ? 0 : travel[i] + travel[j] + gaps->distance - limits[k];
            const int is_certain = found && mode && !hollow[k];
            if (is_certain) hits = before;
            for (const Gap *gap = gaps; gap < gaps + found; gap++, hits++)
                if (hits < room) out[hits] = (Hit){n, pairs[k], gap->distance, gap->point, gap->normal};
            if (is_certain && mode == TEST_TO_FIRST) poses = 0;
            if (is_certain) break;
        }
    }
    free(bodies), free(travel), free(memory), free(normals);
    return hits;
}
