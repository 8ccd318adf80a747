"""Mission energy, alerts and scheduling for a fleet. Nothing here touches a file or a socket."""
