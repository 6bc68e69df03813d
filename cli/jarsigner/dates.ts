/** Dates as jarsigner writes them. */

const twoDigits = (value: number): string => String(value).padStart(2, "0");

/** `12/21/26, 3:04 PM`. */
export function briefDate(date: Date): string {
  const day = `${date.getMonth() + 1}/${date.getDate()}/${twoDigits(date.getFullYear() % 100)}`;
  const hours = date.getHours();
  return `${day}, ${hours % 12 || 12}:${twoDigits(date.getMinutes())} ${hours < 12 ? "AM" : "PM"}`;
}

/** `2026-12-21`. */
export function dayOf(date: Date): string {
  return `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
}

/** `Mon Dec 21 15:04:05 UTC 2026`. */
export function utcDate(date: Date): string {
  const [weekday, day, month, year, time] = date.toUTCString().replace(",", "").split(" ");
  return [weekday, month, day, time, "UTC", year].join(" ");
}
