/** For a node that is cut off, in its log and in its status. */
export const GOING_ON_ALONE =
  'To go on alone, stop the daemon, run drs peers --forget, and start it with no bootstrap peers'
