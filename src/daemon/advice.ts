/** For a node that is cut off, in its log and in its status. */
export const GOING_ON_ALONE = 'To go on alone, run drs peers --forget, and give the daemon no bootstrap peers'
