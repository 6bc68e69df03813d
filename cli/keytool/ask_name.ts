/** Asks for a certificate's owner field by field. */
import { fail } from "../../lib/base/error.ts";
import { formatName } from "../../lib/x509/name.ts";
import { nameFromFields } from "../../lib/x509/parse_name.ts";
import { tell } from "../output.ts";
import { ask } from "../prompt.ts";
import { isYes } from "./questions.ts";

const QUESTIONS = {
  CN: "What is your first and last name?",
  OU: "What is the name of your organizational unit?",
  O: "What is the name of your organization?",
  L: "What is the name of your City or Locality?",
  ST: "What is the name of your State or Province?",
  C: "What is the two-letter country code for this unit?",
};
const ROUNDS = 20;

async function askWithDefault(question: string, usual: string): Promise<string> {
  tell(question);
  return (await ask(`  [${usual}]:  `, "-dname")).trim() || usual;
}

/** Answers need no escapes. A single dot leaves the field out, as in newer keytools. */
export async function askName(): Promise<Uint8Array> {
  const answers: Record<string, string> = {};
  for (let round = 0; round < ROUNDS; round++) {
    for (const [field, question] of Object.entries(QUESTIONS)) {
      answers[field] = await askWithDefault(question, answers[field] ?? "Unknown");
    }
    const fields = Object.entries(answers).filter(([, answer]) => answer !== ".");
    const name = nameFromFields(fields);
    if (fields.length === 0) tell("At least one field must be provided. Enter again.");
    else if (isYes(await askWithDefault(`Is ${formatName(name)} correct?`, "no"))) return name;
  }
  return fail("USAGE", "the name was never confirmed; pass -dname");
}
